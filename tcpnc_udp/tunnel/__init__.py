"""TCP connections carried over one tcpnc connection. docs/wire.md specifies the frames."""

from tcpnc_udp.tunnel.forward import start_forward
from tcpnc_udp.tunnel.serve import start_serve
from tcpnc_udp.tunnel.service import Service

__all__ = ["Service", "start_forward", "start_serve"]

"""UDP flows carried over one tcpnc connection. docs/udp.md describes them."""

from tcpnc_udp.tunnel.udp.forward import start_udp_forward
from tcpnc_udp.tunnel.udp.serve import start_udp_serve

__all__ = ["start_udp_forward", "start_udp_serve"]

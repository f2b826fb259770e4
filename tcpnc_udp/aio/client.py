"""Reaching a server."""

from tcpnc_udp.aio.dialing.direct import AnyProtocol, connect, probe

__all__ = ["AnyProtocol", "connect", "probe"]

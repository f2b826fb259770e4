"""Where a datagram came from, and so where its answer goes."""

from typing import Any, NamedTuple

from tcpnc_udp.control.controller import ControllerFactory
from tcpnc_udp.wire.joining import MAX_PATHS

__all__ = ["ANY_WAY", "MAX_PATHS", "Route", "Transmit", "Via"]


class Route(NamedTuple):
    peer: tuple[Any, ...]  # a socket address: host, port, and for IPv6 two more fields
    local: Any = None  # which of our addresses the peer dialled; only the socket layer looks inside
    controller: ControllerFactory | None = None  # for a way that needs another law than a network does, as a relay's


class Via(NamedTuple):
    """A client's place for one path. A new path there replaces the old one."""

    slot: int = 0  # below MAX_PATHS
    name: str = ""
    backup: bool = False  # carries no data while another path works
    max_rate: float | None = None  # bits a second, in each direction


ANY_WAY = Via()

Transmit = tuple[Route, list[bytes]]

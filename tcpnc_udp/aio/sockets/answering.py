"""How a listener on Linux answers: from the address that was dialled, and by the interface that was used.

A NAT or firewall drops answers from any other address, and a provider drops those that carry another's address.
"""

import socket
import struct
from typing import Any

from tcpnc_udp.aio.links import interfaces
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.aio.timing.clock import monotonic

IP_PKTINFO = 8  # Linux's value, which Python's socket module lacks
MEMORY = 2.0  # seconds for which the routing tables are taken to stay the same

_IPV4_ARRIVAL = struct.Struct("i4s4x")  # interface, local address
_IPV6_ARRIVAL = struct.Struct("16sI")  # local address, interface

Ancillary = list[tuple[int, int, bytes]]


class Answering:
    def __init__(self) -> None:
        self._options: dict[tuple[str, bytes], Ancillary] = {}
        self._forget_at = 0.0

    def option(self, peer: tuple[Any, ...], arrival: bytes) -> Ancillary:
        """What `sendmsg` needs in order to answer a datagram that came with that packet information."""
        if (now := monotonic()) >= self._forget_at:
            self._options, self._forget_at = {}, now + MEMORY
        if (option := self._options.get((peer[0], arrival))) is None:
            choose = _ipv4_option if len(arrival) == _IPV4_ARRIVAL.size else _ipv6_option
            option = self._options[peer[0], arrival] = choose(peer, arrival)
        return option


def dialled_host(arrival: bytes) -> str:
    if len(arrival) == _IPV4_ARRIVAL.size:
        return socket.inet_ntop(socket.AF_INET, _IPV4_ARRIVAL.unpack(arrival)[1])
    return socket.inet_ntop(socket.AF_INET6, _IPV6_ARRIVAL.unpack(arrival)[0])


def _ipv4_option(peer: tuple[Any, ...], arrival: bytes) -> Ancillary:
    interface, local = _IPV4_ARRIVAL.unpack(arrival)
    if not interfaces.leads_to(Address(socket.AF_INET, peer), interface):
        interface = 0  # the way back is another
    return [(socket.IPPROTO_IP, IP_PKTINFO, _IPV4_ARRIVAL.pack(interface, local))]


def _ipv6_option(peer: tuple[Any, ...], arrival: bytes) -> Ancillary:
    # Beside a global source address the interface only breaks a tie between routes, so the address is
    # left out where the kernel would choose it anyway.
    local, interface = _IPV6_ARRIVAL.unpack(arrival)
    remote = Address(socket.AF_INET6, peer)
    source = interfaces.source_towards(remote, interface) if interfaces.leads_to(remote, interface) else None
    if source is not None and source[0] == dialled_host(arrival):
        local = bytes(len(local))
    return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, _IPV6_ARRIVAL.pack(local, interface))]

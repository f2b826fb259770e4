"""A non-blocking UDP socket that sends and receives in batches.

The socket is never connected: one ICMP error on a connected socket silently ends uvloop's reader.
No call here raises for a network error. To the protocol, such an error is the loss of those datagrams.
"""

import errno
import socket
import struct
import sys
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from tcpnc_udp.aio.links import interfaces
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.aio.sockets.answering import IP_PKTINFO, Ancillary, Answering, dialled_host
from tcpnc_udp.protocol.route import Route

LINUX = sys.platform == "linux"  # elsewhere, only sendto and recvfrom are used

# Linux's values, which Python's socket module lacks.
UDP_SEGMENT = 103
UDP_GRO = 104
IP_MTU_DISCOVER = 10
IPV6_MTU_DISCOVER = 23
PMTUDISC_PROBE = 3  # set don't-fragment, and ignore the kernel's idea of the path MTU
IPV6_DONTFRAG = 14 if sys.platform == "win32" else 62
# Option and value, by the platform's name without its number.
IPV4_DONTFRAG = {"darwin": (28, 1), "freebsd": (67, 1), "win": (14, 1), "linux": (IP_MTU_DISCOVER, PMTUDISC_PROBE)}

MAX_SEGMENTS = 64
MAX_PAYLOAD = 65507
RECEIVE_SIZE = 65535
ANCILLARY_SIZE = 128
BUFFER_BYTES = 8 << 20  # about 60 ms at a gigabit; the kernel caps it
MIN_BUFFER_BYTES = 256 << 10
READ_BUDGET = 256  # datagrams for one callback, so that a flood cannot starve the loop

Batches = dict[Route, list[bytes]]
_Source = tuple[tuple[Any, ...], bytes | None]


class Local(NamedTuple):
    """What `Route.local` holds."""

    udp: "UdpSocket"
    arrival: bytes | None = None  # on a listener, the kernel's record of the address dialled and the interface


class UdpSocket:
    """`name` is that of the via which it serves. With `one_family`, an IPv6 socket carries no IPv4.

    With `sharing`, it binds beside a socket that has SO_REUSEADDR.
    """

    def __init__(
        self,
        family: int,
        address: tuple[Any, ...],
        *,
        listening: bool = False,
        one_family: bool = True,
        interface: int = 0,
        name: str = "",
        sharing: bool = False,
    ) -> None:
        self.family, self.interface, self.name = family, interface, name
        self.raw = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self.raw.setblocking(False)
            if family == socket.AF_INET6:
                self.raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, one_family)
            self._grow_buffers()
            self._ancillary = LINUX
            self._segmenting = LINUX and self._try_option(socket.IPPROTO_UDP, UDP_SEGMENT, 0)
            self.may_fragment = not self._forbid_fragments(one_family)
            if LINUX:
                self._set_linux_options(listening)
            if interface:
                interfaces.bind_to_interface(self.raw, interface)
            self.raw.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sharing)
            self.raw.bind(address)
            self.raw.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, False)
        except BaseException:
            self.raw.close()
            raise
        self.address: tuple[Any, ...] = self.raw.getsockname()
        self.send_error: OSError | None = None  # the latest, to explain a failure to connect
        self._answering = Answering()

    def getsockname(self) -> tuple[Any, ...]:
        return self.address

    def close(self) -> None:
        self.raw.close()

    def _try_option(self, level: int, option: int, value: int) -> bool:
        try:
            self.raw.setsockopt(level, option, value)
        except OSError:
            return False
        return True

    def _grow_buffers(self) -> None:
        for option in socket.SO_RCVBUF, socket.SO_SNDBUF:
            size = BUFFER_BYTES
            # Linux caps a size that is too large; the BSDs refuse it.
            while size >= MIN_BUFFER_BYTES and not self._try_option(socket.SOL_SOCKET, option, size):
                size //= 2

    def _forbid_fragments(self, one_family: bool) -> bool:
        """Otherwise a probe for a larger size would pass in pieces, and so would every datagram after it."""
        option = IPV4_DONTFRAG.get(sys.platform.rstrip("0123456789"))
        if self.family == socket.AF_INET or not one_family:
            return option is not None and self._try_option(socket.IPPROTO_IP, *option)
        return self._try_option(socket.IPPROTO_IPV6, IPV6_DONTFRAG, 1)

    def _set_linux_options(self, listening: bool) -> None:
        self._try_option(socket.IPPROTO_UDP, UDP_GRO, 1)
        if self.family == socket.AF_INET6:
            self._try_option(socket.IPPROTO_IPV6, IPV6_MTU_DISCOVER, PMTUDISC_PROBE)
            self._try_option(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, listening)
        else:
            self._try_option(socket.IPPROTO_IP, IP_PKTINFO, listening)

    def receive(self) -> Batches:
        """Take what is waiting, up to the budget, grouped by route and in order within each."""
        batches: dict[_Source, list[bytes]] = {}
        budget = READ_BUDGET
        read = self._read_with_ancillary if self._ancillary else self._read_plain
        while budget > 0:
            try:
                source, datagrams = read()
            except BlockingIOError:
                break
            except OSError:
                budget -= 1
                continue
            budget -= len(datagrams)
            batches.setdefault(source, []).extend(datagrams)
        return {Route(peer, Local(self, arrival)): datagrams for (peer, arrival), datagrams in batches.items()}

    def _read_plain(self) -> tuple[_Source, list[bytes]]:
        data, peer = self.raw.recvfrom(RECEIVE_SIZE)
        return (peer, None), [data]

    def _read_with_ancillary(self) -> tuple[_Source, list[bytes]]:
        data, ancillary, _, peer = self.raw.recvmsg(RECEIVE_SIZE, ANCILLARY_SIZE)
        arrival = None
        datagrams = [data]
        for level, _, value in ancillary:  # one option is enabled at each level
            if level == socket.IPPROTO_UDP:
                size = int.from_bytes(value, sys.byteorder)
                datagrams = [data[start : start + size] for start in range(0, len(data), size)]
            else:
                arrival = value
        return (peer, arrival), datagrams

    def send(self, route: Route, datagrams: list[bytes]) -> None:
        source = self._answering.option(route.peer, arrival) if (arrival := route.local.arrival) else []
        if len(datagrams) == 1 or not self._segmenting:
            self._send_each(datagrams, source, route)
            return
        for run in segment_runs(datagrams):
            if len(run) > 1 and self._segmenting:
                self._send_segmented(run, source, route)
            else:
                self._send_each(run, source, route)

    def _send_segmented(self, run: list[bytes], source: Ancillary, route: Route) -> None:
        segment = (socket.IPPROTO_UDP, UDP_SEGMENT, struct.pack("H", len(run[0])))
        try:
            self.raw.sendmsg([b"".join(run)], [*source, segment], 0, route.peer)
        except OSError as error:
            self.send_error = error
            # These mean that the device cannot segment, or that the segments exceed its MTU.
            # Only in the first case do all of them pass one by one.
            if error.errno in (errno.EIO, errno.EINVAL, errno.EMSGSIZE):
                all_passed = self._send_each(run, source, route)
                self._segmenting = not all_passed or error.errno == errno.EMSGSIZE

    def _send_each(self, datagrams: list[bytes], source: Ancillary, route: Route) -> bool:
        all_passed = True
        for datagram in datagrams:
            try:
                if source:
                    self.raw.sendmsg([datagram], source, 0, route.peer)
                else:
                    self.raw.sendto(datagram, route.peer)
            except OSError as error:
                self.send_error = error
                all_passed = False
        return all_passed


def send(route: Route, datagrams: list[bytes]) -> None:
    route.local.udp.send(route, datagrams)


def local_address(route: Route) -> tuple[Any, ...]:
    """The address that a route uses, which for a wildcard socket is not the bound one."""
    udp, arrival = route.local
    bound = Address(udp.family, udp.address)
    if bound.is_wildcard and arrival:
        return (dialled_host(arrival), *bound.sockaddr[1:])
    if bound.is_wildcard and (source := interfaces.source_towards(Address(udp.family, route.peer), udp.interface)):
        return Address(udp.family, source).with_port(bound.port).sockaddr
    return bound.sockaddr


def segment_runs(datagrams: list[bytes]) -> Iterator[list[bytes]]:
    """Cut a batch into what one segmented send can take: equal sizes, of which only the last may be shorter."""
    unfilled: list[bytes] = []
    for size, group in groupby(datagrams, len):
        equal = list(group)
        if unfilled:
            if 0 < size < len(unfilled[0]):
                unfilled.append(equal.pop(0))
            yield unfilled
        most = min(MAX_SEGMENTS, MAX_PAYLOAD // size) if 0 < size <= MAX_PAYLOAD else 1
        filled = len(equal) - len(equal) % most
        for start in range(0, filled, most):
            yield equal[start : start + most]
        unfilled = equal[filled:]
    if unfilled:
        yield unfilled

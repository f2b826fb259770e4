"""Puts each flow's fragments in order, and joins them into datagrams.

A fragment is read once the one before it in its flow has been, or once the *floor* has passed that one: every packet
before the floor has come or been given up.

Invariant: the datagrams of a flow come out whole, at most once, and in the order in which they went in.
"""

from collections import defaultdict
from heapq import heappop, heappush

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.datagrams import FIRST, LAST, MAX_SIZE, Fragment

MAX_REMEMBERED = 1024  # flows whose last packet is remembered, and as many again between two clear-outs


class Flows:
    def __init__(self, max_bytes: int) -> None:
        """Datagrams that are being joined may take that much; beyond it the oldest gives way."""
        self._max_partial = max(max_bytes // MAX_SIZE, 2)
        self.ready: list[tuple[int, bytes]] = []  # flow and datagram
        self.waiting = 0  # fragments
        self._last_read: dict[int, int] = {}  # the packet that held each flow's latest fragment
        self._prune_at = MAX_REMEMBERED
        self._partial: dict[int, bytearray] = {}
        self._waiting: dict[int, list[tuple[int, int, Fragment, bool]]] = defaultdict(list)  # heaps, by packet
        self._floor = 0

    def add(self, index: int, fragments: list[Fragment], *, late: bool) -> bool:
        """Take in a packet, and say whether any of it has to wait. Of a late one, only the place counts."""
        waits = False
        for position, fragment in enumerate(fragments):
            if fragment.flow not in self._waiting and self._is_next(index, fragment):
                self._read(index, fragment, late)
            else:
                heappush(self._waiting[fragment.flow], (index, position, fragment, late))
                self.waiting += 1
                waits = True
        return waits

    def advance(self, floor: int) -> None:
        """Read what no longer has to wait. Every packet before the floor that will ever be added has been."""
        self._floor = floor
        for flow, heap in list(self._waiting.items()):
            while heap and self._is_next(heap[0][0], heap[0][2]):
                index, _, fragment, late = heappop(heap)
                self.waiting -= 1
                self._read(index, fragment, late)
            if not heap:
                del self._waiting[flow]
        if len(self._last_read) > self._prune_at:
            self._forget_flows()

    @property
    def joining(self) -> int:
        """Datagrams of which only the start has been read."""
        return len(self._partial)

    def _forget_flows(self) -> None:
        """One that is forgotten too soon merely waits for the floor."""
        ahead = [(flow, index) for flow, index in self._last_read.items() if index >= self._floor]
        joining = {flow: self._last_read[flow] for flow in self._partial}
        self._last_read = dict(ahead[-MAX_REMEMBERED:]) | joining
        self._prune_at = MAX_REMEMBERED + 2 * len(joining) + len(self._last_read)

    def _is_next(self, index: int, fragment: Fragment) -> bool:
        previous = index - fragment.link
        return previous < self._floor or previous == self._last_read.get(fragment.flow)

    def _read(self, index: int, fragment: Fragment, late: bool) -> None:
        flow, link, flags, data = fragment
        unbroken = self._last_read.get(flow) == index - link
        self._last_read[flow] = index
        partial = self._partial.pop(flow, None)
        if late:
            return
        if flags == FIRST | LAST:
            self.ready.append((flow, data))
            return
        if flags & FIRST:
            partial = bytearray()
        elif partial is None or not unbroken:
            return
        partial += data
        if len(partial) > MAX_SIZE:
            raise ProtocolError(f"the peer sent a datagram of more than {MAX_SIZE} bytes")
        if flags & LAST:
            self.ready.append((flow, bytes(partial)))
            return
        self._partial[flow] = partial
        if len(self._partial) > self._max_partial:
            del self._partial[next(iter(self._partial))]

"""Where datagrams wait for the link, and are dropped when it cannot keep up. The flows take turns."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from tcpnc_udp.wire.datagrams import FIRST, FRAGMENT_HEADER, LAST, NO_LINK, PACKET_HEADER, Fragment

MAX_BYTES = 16 << 20
ENTRY_BYTES = 128  # what a datagram takes in memory beyond its size
RATE_MEMORY = 0.25  # seconds
MAX_LINKS = 4096  # flows whose last packet is remembered before those that no longer matter are forgotten


class Limits(NamedTuple):
    """Seconds. A burst may wait long, but a queue that has stood for the whole latency is acted on."""

    latency: float
    burst_wait: float
    standing_wait: float
    gentle: bool = False  # it is not cut short, but loses single datagrams ever more often, as in CoDel (RFC 8289)


@dataclass(slots=True)
class _Queue:
    entries: deque[tuple[float, bytes]] = field(default_factory=deque)  # when each came
    size: int = 0
    sent: int = 0  # bytes of the first entry
    judged_at: float = -math.inf  # when its wait was last short, or it last lost a datagram as a signal
    signals: int = 0  # since its wait was last short


class Door:
    def __init__(self) -> None:
        self.size = 0
        self.offered = self.dropped = self.begun = 0  # datagrams
        self.overloaded = False  # a queue stands
        self._queues: dict[int, _Queue] = {}  # none is empty; the first has the turn
        self._last_packet: dict[int, int] = {}  # of each flow
        self._prune_at = MAX_LINKS
        self._came_at, self._gap = -math.inf, math.inf
        self._rate = 0.0

    @property
    def pending(self) -> bool:
        return bool(self._queues)

    @property
    def rate(self) -> float:
        """Bytes a second that had been coming when the latest datagram did."""
        return self._rate

    def put(self, flow: int, data: bytes, now: float) -> None:
        if (queue := self._queues.get(flow)) is None:
            queue = self._queues[flow] = _Queue(judged_at=now)
        queue.entries.append((now, data))
        queue.size += len(data) + ENTRY_BYTES
        self.size += len(data) + ENTRY_BYTES
        self.offered += 1
        self._gap = max(now - self._came_at, 0)
        self._rate = self._rate * math.exp(-self._gap / RATE_MEMORY) + (len(data) + ENTRY_BYTES) / RATE_MEMORY
        self._came_at = now
        while self.size > MAX_BYTES:
            self._drop(max(self._queues, key=lambda flow: self._queues[flow].size))

    def trim(self, limits: Limits, now: float) -> None:
        """Drop what has waited too long."""
        self.overloaded = False
        for flow, queue in list(self._queues.items()):
            if now - queue.entries[0][0] < limits.standing_wait * (1 if limits.gentle else 0.5):
                queue.judged_at, queue.signals = now, 0
                continue
            if queue.entries[0][0] < now - limits.latency:
                self._drop_first(queue)
            standing = now > queue.judged_at + limits.latency / math.sqrt(queue.signals + 1)
            self.overloaded |= standing or queue.signals > 0
            if standing and limits.gentle:
                queue.judged_at, queue.signals = now, queue.signals + 1
                self._drop_unbegun(queue, math.inf, most=1)
            wait = limits.standing_wait if standing and not limits.gentle else limits.burst_wait
            self._drop_unbegun(queue, now - wait, most=len(queue.entries))
            if not queue.entries:
                del self._queues[flow]

    def ready_at(self, payload_size: int, hold: float) -> float:
        """The last bytes of a datagram wait up to `hold` to share a packet, if datagrams have been coming that fast."""
        if len(self._queues) != 1:
            return -math.inf if self._queues else math.inf
        (queue,) = self._queues.values()
        came_at, data = queue.entries[0]
        remnant = queue.sent and len(queue.entries) == 1 and len(data) - queue.sent < payload_size // 2
        return came_at + hold if remnant and self._gap < hold else -math.inf

    def fill(self, index: int, payload_size: int) -> tuple[list[Fragment], float]:
        """The fragments for the packet of that number, and when the oldest of them came."""
        room = capacity = payload_size - PACKET_HEADER - FRAGMENT_HEADER
        fragments, oldest, queues = [], math.inf, self._queues
        while queues and room > 0:
            flow, queue = next(iter(queues.items()))
            came_at, data = queue.entries[0]
            if not queue.sent and room < len(data) <= capacity:  # cut in two, it would run twice the risk
                break
            part = data[queue.sent : queue.sent + room]
            flags = 0 if queue.sent else FIRST
            self.begun += not queue.sent
            queue.sent += len(part)
            if queue.sent == len(data):
                flags |= LAST
                self._remove(queue, 0)
            fragments.append(Fragment(flow, self._link(flow, index), flags, part))
            room -= len(part) + FRAGMENT_HEADER
            oldest = min(oldest, came_at)
            if len(queues) > 1 or not queue.entries:
                del queues[flow]
                if queue.entries:
                    queues[flow] = queue
        return fragments, oldest

    def on_decoded(self, decoded: int) -> None:
        if len(self._last_packet) > self._prune_at:
            self._last_packet = {
                flow: index for flow, index in self._last_packet.items() if index >= decoded or flow in self._queues
            }
            self._prune_at = MAX_LINKS + 2 * len(self._last_packet)

    def _link(self, flow: int, index: int) -> int:
        link = min(index - self._last_packet.get(flow, -NO_LINK), NO_LINK)
        self._last_packet[flow] = index
        return link

    def _drop(self, flow: int) -> None:
        queue = self._queues[flow]
        self._drop_first(queue)
        if not queue.entries:
            del self._queues[flow]

    def _drop_first(self, queue: _Queue) -> None:
        self.dropped += not queue.sent  # the peer counts one that has begun
        self._remove(queue, 0)

    def _drop_unbegun(self, queue: _Queue, came_before: float, *, most: int) -> None:
        """Half a datagram is of no use, so one that has begun is spared."""
        position = int(queue.sent > 0)
        for _ in range(min(most, len(queue.entries) - position)):
            if queue.entries[position][0] >= came_before:
                return
            self.dropped += 1
            self._remove(queue, position)

    def _remove(self, queue: _Queue, position: int) -> None:
        size = len(queue.entries[position][1]) + ENTRY_BYTES
        del queue.entries[position]
        queue.size -= size
        self.size -= size
        if position == 0:
            queue.sent = 0

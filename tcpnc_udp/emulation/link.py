"""One direction of a link, without I/O or a clock.

A datagram meets a policer, a queue, a bottleneck, loss, and then delay and jitter, in that order. A lost
datagram therefore uses capacity, as on a radio link, and at most rate * (1 - loss) arrives. Only jitter
reorders: when the delay shortens, a datagram waits for the one before it.
"""

import math
import random
from collections import defaultdict, deque
from collections.abc import Sequence

from tcpnc_udp.config import Emulation
from tcpnc_udp.config.capacity import SLOT_BYTES, CapacityTrace
from tcpnc_udp.emulation.droppers import CoDel, Policer

IPV4_UDP_HEADERS = 28
IPV6_UDP_HEADERS = 48
DELAY_STEP = 0.01  # seconds for which each of `delays` holds
_LONGEST_WAIT_MS = 20_000  # longer waits are counted as this, which bounds the histogram


class Link:
    """An `Emulation` at work, with what only experiments need as arguments.

    overhead     bytes added to each datagram's size
    delays       one-way delays in seconds, one for each DELAY_STEP and repeating, in place of `emulation.delay`
    queue_bytes  the queue's limit, in place of `emulation.queue`
    start        the time from which the trace, `delays` and the outage count; by default the first datagram's
    offset       how many seconds into the trace and `delays` the link is at `start`
    """

    def __init__(
        self,
        emulation: Emulation,
        *,
        overhead: int = IPV4_UDP_HEADERS,
        delays: Sequence[float] = (),
        queue_bytes: float | None = None,
        policer: Policer | None = None,
        codel: bool = False,
        start: float | None = None,
        offset: float = 0.0,
    ) -> None:
        # These four may be replaced at any time. Only the first emulation's seed is used.
        self.emulation = emulation
        self.delays = delays
        self.queue_bytes = queue_bytes
        self.policer = policer

        self.packets = 0  # offered to the link
        self.bytes = 0
        self.overflowed = 0  # dropped by the policer or the queue
        self.lost = 0
        self.queue_seconds = 0.0  # summed over the datagrams that entered the queue
        self._waits: defaultdict[int, int] = defaultdict(int)  # how many waited each number of milliseconds

        self._overhead = overhead
        self._codel = CoDel() if codel else None
        self._start = start
        self._offset = offset
        self._random = random.Random(emulation.seed)
        self._draw = self._random.random
        self._in_burst = False
        self._queue: deque[tuple[float, int]] = deque()  # departure and size, with the datagram in service
        self._queued_bytes = 0
        self._busy_until = self._last_arrival = -math.inf
        self._trace: CapacityTrace | None = None
        self._slot = self._slot_room = 0  # the trace's slot that is being filled, and its unused bytes

    def send(self, datagram: bytes, now: float) -> list[tuple[float, bytes]]:
        """Return (arrival time, datagram) for each copy that arrives: none, one or two."""
        emulation = self.emulation
        if (start := self._start) is None:
            start = self._start = now
        size = len(datagram) + self._overhead
        self.packets += 1
        self.bytes += size
        if (departure := self._pass_bottleneck(size, now, start - self._offset)) is None:
            self.overflowed += 1
            return []
        if (emulation.outage and emulation.outage[0] <= now - start < emulation.outage[1]) or (
            emulation.loss and (self._draw() < emulation.loss if emulation.burst <= 1 else self._step_burst())
        ):
            self.lost += 1
            return []
        if delays := self.delays:
            arrival = departure + delays[int((departure - start + self._offset) / DELAY_STEP) % len(delays)]
        else:
            arrival = departure + emulation.delay
        if arrival < self._last_arrival:
            arrival = self._last_arrival
        self._last_arrival = arrival
        if not (emulation.jitter or emulation.corrupt or emulation.duplicate):
            return [(arrival, datagram)]
        copies = 2 if self._draw() < emulation.duplicate else 1
        return [self._travel(datagram, arrival) for _ in range(copies)]

    def offered_bytes(self, begin: float, end: float) -> float:
        """What the link, as it is now set, could carry between those times: before loss, and outside its outage."""
        start = begin if self._start is None else self._start
        begin, end = begin - start, end - start
        down, up = (min(max(time, begin), end) for time in self.emulation.outage or (end, end))
        return self._capacity(begin, down) + self._capacity(up, end)

    def take_wait_p95(self) -> float:
        """The 95th percentile of the waits in the queue since the last call, in seconds, to the millisecond."""
        waits, self._waits = self._waits, defaultdict(int)
        left = 0.95 * sum(waits.values())
        for milliseconds in sorted(waits):
            if (left := left - waits[milliseconds]) <= 0:
                return milliseconds / 1000
        return 0.0

    def _capacity(self, begin: float, end: float) -> float:
        if begin == end:
            return 0
        most = (self.emulation.rate or math.inf) / 8 * (end - begin)
        if isinstance(trace := self.emulation.trace, CapacityTrace):
            most = (trace.slots_before(end + self._offset) - trace.slots_before(begin + self._offset)) * SLOT_BYTES
        return min(most, self.policer.rate / 8 * (end - begin)) if self.policer else most

    def _pass_bottleneck(self, size: int, now: float, trace_start: float) -> float | None:
        """When the datagram leaves the bottleneck, or None if it is dropped before."""
        if self.policer and self.policer.drops(size, now):
            return None
        rate, trace = self.emulation.rate, self.emulation.trace
        turn = self._busy_until if self._busy_until > now else now
        if rate is not None:
            if not self._enqueue(now, turn, rate):
                return None
            departure = turn + size * 8 / rate
        elif isinstance(trace, CapacityTrace):
            if trace is not self._trace or trace_start + trace.time_of(self._slot) < turn:
                self._trace, self._slot, self._slot_room = trace, trace.slots_before(turn - trace_start), SLOT_BYTES
            if not self._enqueue(now, max(trace_start + trace.time_of(self._slot), now), None):
                return None
            self._slot_room -= size
            while self._slot_room < 0:
                self._slot += 1
                self._slot_room += SLOT_BYTES
            departure = max(trace_start + trace.time_of(self._slot), now)
        else:
            return now
        self._busy_until = departure
        self._queue.append((departure, size))
        self._queued_bytes += size
        return departure

    def _enqueue(self, now: float, turn: float, rate: float | None) -> bool:
        """Whether the queue takes a datagram that would reach the bottleneck at `turn`. If so, count its wait."""
        queue, wait = self._queue, turn - now
        while queue and queue[0][0] <= now:
            self._queued_bytes -= queue.popleft()[1]
        if self.queue_bytes is None:
            if len(queue) > self.emulation.queue:
                return False
        elif (wait * rate / 8 if rate else self._queued_bytes) > self.queue_bytes:
            return False
        if self._codel and self._codel.drops(turn, wait, nearly_empty=self._queued_bytes <= SLOT_BYTES):
            return False
        self.queue_seconds += wait
        self._waits[int(wait * 1000) if wait * 1000 < _LONGEST_WAIT_MS else _LONGEST_WAIT_MS] += 1
        return True

    def _step_burst(self) -> bool:
        """Advance a Gilbert chain whose bad state loses everything and lasts `burst` datagrams on average."""
        loss = self.emulation.loss
        if loss >= 1:
            return True
        # Above 50% loss, runs cannot be shorter than loss / (1 - loss); the loss rate wins over the length.
        burst = max(self.emulation.burst, loss / (1 - loss))
        draw = self._draw()
        self._in_burst = draw >= 1 / burst if self._in_burst else draw < loss / (burst * (1 - loss))
        return self._in_burst

    def _travel(self, datagram: bytes, arrival: float) -> tuple[float, bytes]:
        emulation = self.emulation
        if datagram and self._draw() < emulation.corrupt:
            damaged = bytearray(datagram)
            damaged[self._random.randrange(len(damaged))] ^= 1 << self._random.randrange(8)
            datagram = bytes(damaged)
        return arrival + emulation.jitter * self._draw(), datagram

"""The incoming packets of datagrams: reads each as soon as it is known, and gives up what is overdue.

A packet's deadline is when it was made, plus the delay of the quickest path in use, plus the life that it states.
When a packet that waits for an earlier one reaches its deadline, all before it are given up.
"""

import math
from collections import deque
from heapq import heappop, heappush
from weakref import WeakKeyDictionary

from tcpnc_udp.coding.expiring import ExpiringDecoder
from tcpnc_udp.coding.symbols import LENGTH_BYTES, MAX_SPAN
from tcpnc_udp.protocol.datagrams.flows import Flows
from tcpnc_udp.protocol.datagrams.transit import Transit
from tcpnc_udp.protocol.path.acknowledger import Acknowledger
from tcpnc_udp.protocol.stream.ends import Unread
from tcpnc_udp.protocol.stream.receiver import Receiver
from tcpnc_udp.wire.datagrams import FIRST, MAX_PACKETS, REPORT, Packet
from tcpnc_udp.wire.frames import Kind, expand
from tcpnc_udp.wire.protection import Arrivals

IN_USE = 0.5  # seconds for which a path's delay counts after its last packet
REPORT_INTERVAL = 0.5
WAITING_FRAGMENTS = 4  # for each packet of the window; beyond that, the older losses are given up early
STRAGGLERS = 128  # packets kept behind the sender's window, for combinations that come by a slower path


class DatagramReceiver(Receiver):
    decoder: ExpiringDecoder

    def __init__(self, max_window_bytes: int) -> None:
        super().__init__(Unread(), max_window_bytes)
        self._window = self._max_window = min(self._max_window, MAX_PACKETS)
        self._limit = 1 << 62  # the window follows the sender, and gives up what falls out of it
        self.decoder = ExpiringDecoder(self._window)
        self.delivered = self.missed = self.repaired = 0  # datagrams
        self._flows = Flows(max_window_bytes)
        self._transits: WeakKeyDictionary[Acknowledger, Transit] = WeakKeyDictionary()
        self._transit = Transit()  # of the path whose frames are being read
        self._deadlines: list[tuple[float, int]] = []  # a heap of the packets that wait
        self._now = self._report_at = -math.inf
        self._clock: tuple[int, float] | None = None  # the sender's, and ours at that time
        self._newest = -1  # of the known packets
        self._begun = self._begun_before_floor = 0  # datagrams
        self._marks: deque[tuple[int, int]] = deque()  # packets, and the datagrams that began up to their ends

    @property
    def satisfied(self) -> bool:
        return True

    @property
    def due_at(self) -> float:
        return min(super().due_at, self._deadlines[0][0] if self._deadlines else math.inf)

    def take(self) -> list[tuple[int, bytes]]:
        """The datagrams that are ready, each with its flow."""
        ready, self._flows.ready = self._flows.ready, []
        return ready

    def flush(self) -> None:
        """Nothing more will come, so nothing need wait."""
        self.decoder.give_up(self.decoder.end)
        self._deliver()

    def work(self, now: float) -> None:
        self._now = now
        super().work(now)
        self._deliver()

    def acks(self, acknowledger: Acknowledger, now: float) -> list[bytes]:
        frames = super().acks(acknowledger, now)
        if frames and self.missed and now >= self._report_at:
            self._report_at = now + REPORT_INTERVAL
            frames.append(REPORT.pack(Kind.REPORT, self.missed))
        return frames

    def _process(self, frames: Arrivals, acknowledger: Acknowledger, now: float) -> bool:
        if (transit := self._transits.get(acknowledger)) is None:
            transit = self._transits[acknowledger] = Transit()
        self._transit, self._now = transit, now
        return super()._process(frames, acknowledger, now)

    def _deliver(self) -> int:
        decoder, flows, deadlines, now = self.decoder, self._flows, self._deadlines, self._now
        before = len(flows.ready)
        if known := decoder.take_known():
            self._read(known, now)
        decoder.give_up(self._floor)
        while deadlines and (deadlines[0][0] <= now or deadlines[0][1] < decoder.decoded):
            decoder.give_up(heappop(deadlines)[1])
        decoder.take_known()
        flows.advance(decoder.decoded)
        while flows.waiting > WAITING_FRAGMENTS * self._window:
            decoder.give_up((decoder.decoded + decoder.end + 1) // 2)
            decoder.take_known()
            flows.advance(decoder.decoded)
        if not flows.waiting or len(deadlines) > 2 * self._window:
            deadlines[:] = sorted(entry for entry in deadlines if flows.waiting and entry[1] >= decoder.decoded)
        decoder.release(max(self._floor - STRAGGLERS, decoder.decoded - min(MAX_SPAN, self._window)))
        self._count(len(flows.ready) - before)
        return 0

    def _read(self, known: list[tuple[int, bytes]], now: float) -> None:
        packets = [(index, Packet.decode(symbol)) for index, symbol in known]
        times = [self._made_at(packet.clock, now) for _, packet in packets]
        self._transit.add(now - max(times), packets[-1][1].life, now)
        delay = min(transit.least for transit in self._transits.values() if transit.heard_at > now - IN_USE)
        for (index, packet), made_at in zip(packets, times, strict=True):
            deadline = made_at + delay + packet.life
            if self._flows.add(index, packet.fragments, late=now > deadline):
                heappush(self._deadlines, (deadline, index))
            beginning = sum(fragment.flags & FIRST > 0 for fragment in packet.fragments)
            if index > self._newest:
                self._newest = index
                self._begun += (packet.begun - self._begun) % 0x10000 + beginning
                self._marks.append((index, self._begun))
            elif now <= deadline:
                self.repaired += beginning
        self.bytes_delivered += sum(len(symbol) - LENGTH_BYTES for _, symbol in known)

    def _made_at(self, clock: int, now: float) -> float:
        """Seconds on the sender's clock."""
        if self._clock:
            clock = expand(clock, self._clock[0] + int((now - self._clock[1]) * 1e6))
        self._clock = clock, now
        return clock / 1e6

    def _count(self, delivered: int) -> None:
        """A datagram that began before the floor is missed unless it has been delivered or is still being joined."""
        self.delivered += delivered
        while self._marks and self._marks[0][0] < self.decoder.decoded:
            self._begun_before_floor = self._marks.popleft()[1]
        self.missed = max(self.missed, self._begun_before_floor - self.delivered - self._flows.joining)

    def _acknowledge(self, acknowledger: Acknowledger, now: float) -> None:
        decoder = self.decoder
        acknowledger.acknowledge(decoder.seen, decoder.decoded, decoder.decoded + self._window, decoder.deficit, now)

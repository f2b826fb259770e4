"""The default mode: each packet once uncoded, and repairs from feedback and measured loss.

Every degree of freedom that the receiver lacks is the *duty* of exactly one transmission. When that one is
lost, the duty passes to a spare already in flight that mixes the packet, or else to a retransmission. So
nothing is repaired twice, and once every duty has arrived the receiver's matrix has full rank.
"""

import math
from collections import deque
from heapq import heappop, heappush

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control import repairs
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.repairs import SPAN, Window
from tcpnc_udp.control.rtt import TIMER_SLACK
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.scheduler.scheduler import MAX_BATCH, Sender
from tcpnc_udp.wire.frames import DATA, LOW_32, Ack, Kind


class AdaptiveSender(Sender):
    def __init__(self, config: Config, path: Path, now: float) -> None:
        super().__init__(config, path, now)
        self._owed: list[int] = []  # a heap of the packets to retransmit
        self._urgent: deque[Window] = deque()  # spares that go before new data
        self._optional: deque[Window] = deque()  # spares that go when there is none
        self._spares = repairs.Spares()
        self._cover = repairs.Cover()
        self._margin = repairs.Margin()
        self._pinned_credit = 0.0
        self._spare_bytes = 0
        self._audit_at = now

    def _droppable(self, ack: Ack) -> int:
        return ack.decoded  # not `seen`: a duty may still have to be met by resending a seen packet

    def _on_feedback(self, ack: Ack, feedback: Feedback) -> None:
        ledger = self.path.ledger
        if ack.deficit and (feedback.now >= self._audit_at or ledger.settled == ledger.next):
            self._audit(ack.seen)
            self._audit_at = feedback.now + self.path.rtt.smoothed / 2

    def _audit(self, unseen: int) -> None:
        """Once in 256 times a spare arrives and says nothing new. Then a packet is unseen with no duty open."""
        duties = range(self.encoder.first, unseen + 1)
        if unseen < self.encoder.end and not any(map(duties.__contains__, self._owed + self.path.ledger.open_duties())):
            heappush(self._owed, unseen)

    def _on_settled(self, settlement: Settlement, now: float) -> None:
        ledger = self.path.ledger
        for serial in settlement.lost:
            self._spares.forget_through(serial)
            if (duty := ledger.duty(serial)) < self.encoder.first:
                continue
            if (spare := self._spares.claim(duty)) is None:
                heappush(self._owed, duty)
            else:
                ledger.assign(spare, duty)
        self._spares.forget_through(ledger.settled - 1)

    def _on_timeout(self, now: float) -> None:
        if not self._urgent:
            self._urgent.append((self.encoder.end - SPAN, self.encoder.end))  # most likely the tail was lost

    def _send_at(self) -> float:
        wanted = self._owed or self._urgent or self._optional or self._ready
        return self.path.governor.ready_at() if wanted else math.inf

    def _transmissions(self, now: float) -> list[bytes]:
        frames: list[bytes] = []
        if not self.outstanding and not self._ready:
            self._owed, self._urgent, self._optional = [], deque(), deque()
            return frames
        governor = self.path.governor
        budget = min(governor.allowance(now), MAX_BATCH * PACKET)
        kind, rows = Kind.DATA + governor.ack_exponent, 0
        self._plan(now, room=False)
        while budget > 0 and rows < kernel.ROWS_PER_TURN:
            if self._owed:
                batch = self._retransmission(heappop(self._owed), kind, now)
            elif self._urgent or (self._optional and not self._ready):
                first, end = (self._urgent or self._optional).popleft()
                batch = self._spare(max(first, self.encoder.first), end, kind, now)
                rows += SPAN * len(batch)
            elif self._ready:
                batch = self._new_packets(math.ceil(budget / (self.path.max_frame + FRAME_OVERHEAD)), kind, now)
            else:
                break
            if batch and not (self._owed or self._ready):  # a refused spare must not be planned again at once
                self._plan(now, room=True)
            spent = sum(map(len, batch)) + FRAME_OVERHEAD * len(batch)
            governor.spend(spent)
            budget -= spent
            frames += batch
        idle = not (self._owed or self._urgent or self._optional or self._ready)
        governor.note_sender(idle=idle)
        if frames and (idle or governor.flight_room <= 0):
            frames[-1] = bytes([Kind.DATA]) + frames[-1][1:]  # nothing follows, so the ACK must not wait
        return frames

    def _plan(self, now: float, *, room: bool) -> None:
        path, end = self.path, self.encoder.end
        if self.config.redundancy is not None or path.rtt.lowest < repairs.MIN_RTT:
            return
        if room:
            first = max(self._seen, end - path.packets_per_rtt)
            self._optional += self._cover.plan(first, end, path.loss.tally, path.rtt.lowest, now)
            self._optional += [(end - SPAN, end)] * self._wanted_for_silence(now)
        self._urgent += self._margin.plan(path.loss.tally, now, path.packets_per_rtt, room=room)

    def _wanted_for_silence(self, now: float) -> int:
        path = self.path
        overdue = path.ledger.overdue(now - path.rtt.smoothed - 4 * path.rtt.variation - TIMER_SLACK)
        if len(overdue) > path.loss.tally.chance_run:  # more than loss explains: an outage, or a longer queue
            return 0
        duties = sum(path.ledger.duty(serial) != NO_DUTY for serial in overdue)
        wanted = repairs.spares_for_silence(duties, path.loss.tally)
        return round(wanted) - self._spares.count_from(overdue.stop) - len(self._optional)

    def _new_packets(self, count: int, kind: int, now: float) -> list[bytes]:
        first, start = self.encoder.first, self.encoder.end
        symbols = self._admit(count, now)
        pack, low_first = DATA.pack, first & LOW_32
        frames = [pack(kind, low_first, span, 0) + symbol for span, symbol in enumerate(symbols, start + 1 - first)]
        self.path.ledger.record(frames, range(start, self.encoder.end), now)
        self._announced = first
        if self.config.redundancy is not None:
            whole, self._pinned_credit = divmod(self._pinned_credit + (self.config.redundancy - 1) * len(frames), 1)
            self._urgent += [(self.encoder.end - SPAN, self.encoder.end)] * int(whole)
        return frames

    def _retransmission(self, index: int, kind: int, now: float) -> list[bytes]:
        first, path = self.encoder.first, self.path
        if index < first:
            return []
        frames = [DATA.pack(kind, first & LOW_32, index + 1 - first, 0) + self.encoder.symbol(index)]
        path.ledger.record(frames, [index], now)
        if self.config.redundancy is None and path.rtt.lowest >= repairs.MIN_RTT:
            self._margin.on_resent(index, now, path.rtt.smoothed, path.packets_per_rtt)
        return frames

    def _spare(self, first: int, end: int, kind: int, now: float) -> list[bytes]:
        cap = self.config.max_overhead
        if first >= end or (cap is not None and self._spare_bytes >= cap * (self.bytes_written - self.unsent.size)):
            return []
        frames = [self._combination(first, end, kind)]
        self._spare_bytes += len(frames[0])
        self._spares.add(self.path.ledger.next, first, end)
        self.path.ledger.record(frames, [NO_DUTY], now)
        return frames

"""The default mode: each packet once uncoded, and repairs from feedback and measured loss.

Whenever a path may send, it takes the first job on this list that it has and that suits it:

    a copy of a light stream's packet, when it is due
    a light stream's packet
    a retransmission, or a duty that is overdue on another path
    an urgent spare
    new data
    an optional spare
    a copy of a packet that another path may deliver late
"""

import math
from collections.abc import Callable
from functools import partial
from heapq import heappop

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.pacer import Pacer
from tcpnc_udp.control.repairs import SPAN, Window
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.scheduler.bonding import Bonding, Transmission
from tcpnc_udp.protocol.scheduler.duties import Duties
from tcpnc_udp.protocol.scheduler.scheduler import MAX_BATCH, Scheduler
from tcpnc_udp.protocol.scheduler.spares import SparePlanner
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.frames import Ack, Kind

DESERTED = 10.0  # seconds without an answer, after which a path gets only pings

Job = Callable[[Path, int, float], list[bytes]]  # takes the kind of frame and the time


class AdaptiveScheduler(Scheduler):
    def __init__(self, config: Config, sender: Sender, paths: Paths, now: float) -> None:
        super().__init__(config, sender, paths)
        self._duties = Duties(sender, paths)
        self._bonding = Bonding(sender, paths, self._duties)
        self._planner = SparePlanner(config, sender)
        self._cap = Pacer(config.max_rate / 8, now) if config.max_rate else None  # on all paths together
        self._audit_at = self._polled_at = now
        self._budget, self._rows = 0.0, 0  # bytes left in this turn, and arithmetic done in it

    def on_path_removed(self, path: Path) -> None:
        self._duties.on_path_removed(path)
        self._bonding.forget(path)
        self._planner.copies.pop(path, None)

    def _droppable(self, ack: Ack) -> int:
        return ack.decoded  # not `seen`: a duty may still have to be met by resending a seen packet

    def _on_feedback(self, path: Path, ack: Ack, feedback: Feedback) -> None:
        if not self.sender.outstanding:
            self._duties.owed.clear()
            self._planner.clear()
        if not ack.deficit or ack.seen < self.sender.seen:  # a quicker path has brought later news
            return
        if feedback.now >= self._audit_at or all(p.ledger.settled == p.ledger.next for p in self.paths.usable):
            self._duties.audit(ack.seen)
            self._audit_at = feedback.now + path.rtt.smoothed / 2

    def _on_settled(self, path: Path, settlement: Settlement) -> None:
        self._duties.on_settled(path, settlement)

    def _on_timeout(self, path: Path, now: float) -> None:
        if path in self.paths.usable and not (path.governor.in_outage or self.sender.ready or self._duties.owed):
            self._planner.on_timeout()

    def _send_at(self, path: Path) -> float:
        if not self._may_use(path):
            return math.inf
        ready_at = max(path.governor.ready_at(), self._cap.ready_at()) if self._cap else path.governor.ready_at()
        wanted = (path is self.paths.usable[0] and self.sender.ready) or self._job(path, self._polled_at)
        return min(ready_at if wanted else math.inf, self._light_at(path))

    def _light_at(self, path: Path) -> float:
        """When a light stream's packet or copy is due. Within their small allowance, these wait for no pacer or ACK."""
        sender, planner = self.sender, self._planner
        if sender.source.hurried and path is self.paths.usable[0] and planner.favours_light and sender.ready:
            return -math.inf
        copies = planner.copies.get(path)
        return copies[0][0] if copies else math.inf

    def _transmissions(self, path: Path, now: float) -> list[bytes]:
        sender, governor, frames = self.sender, path.governor, list[bytes]()
        self._polled_at = now
        if not self._may_use(path):
            return frames
        quickest = self.paths.usable[0]
        self._budget = min(governor.allowance(now), self._cap.allowance(now) if self._cap else math.inf)
        self._budget = min(self._budget, MAX_BATCH * PACKET)
        kind, self._rows = Kind.DATA + governor.ack_exponent, 0
        if path is quickest:
            self._planner.plan(path, self._duties.spares[path], now, room=False)
        while (job := self._job(path, now)) and self._rows < kernel.ROWS_PER_TURN:
            if self._budget <= 0 and self._light_at(path) > now:
                break
            if not (batch := job(path, kind, now)):
                continue
            if not (self._duties.owed or sender.ready):
                self._planner.plan(quickest, self._duties.spares[quickest], now, room=True)
            spent = sum(map(len, batch)) + FRAME_OVERHEAD * len(batch)
            governor.spend(spent)
            if self._cap:
                self._cap.spend(spent)
            self._budget -= spent
            frames += batch
        governor.note_sender(idle=job is None)
        if path is quickest:
            self._bonding.note_quickest(now, idle=not sender.ready)
        if frames and ((job is None and not governor.controller.lossless) or governor.flight_room <= 0):
            frames[-1] = bytes([Kind.DATA]) + frames[-1][1:]  # nothing follows, so the ACK must not wait
        return frames

    def _may_use(self, path: Path) -> bool:
        working = path in self.paths.usable and path.contact.pinged_in_vain_for < DESERTED
        return working and (self.sender.outstanding > 0 or self.sender.ready)

    def _job(self, path: Path, now: float) -> Job | None:
        sender, planner, bonding, owed = self.sender, self._planner, self._bonding, self._duties.owed
        quickest, bonded, ready = path is self.paths.usable[0], self.paths.several, sender.ready
        if (copies := planner.copies.get(path)) and copies[0][0] <= now:
            return self._send_light_copy
        if ready and quickest and sender.source.hurried:
            return self._send_new
        if owed and (quickest or bonding.suits(path, len(owed) * PACKET, now)):
            return self._send_owed
        if bonded and (overdue := bonding.overdue(path, now)):
            return partial(self._send_overdue, overdue)
        if planner.urgent and (quickest or bonding.suits(path, len(planner.urgent) * PACKET, now)):
            return self._send_urgent
        if ready:
            return self._send_new if quickest or bonding.suits_new_data(path, now) else None
        if planner.optional and quickest:
            return self._send_optional
        if bonded and planner.affordable and (at_risk := bonding.at_risk(path, now)):
            return partial(self._send_at_risk, at_risk)
        return None

    def _send_new(self, path: Path, kind: int, now: float) -> list[bytes]:
        sender, planner = self.sender, self._planner
        start, light = sender.encoder.end, sender.source.hurried
        count = max(math.ceil(self._budget / (path.max_frame + FRAME_OVERHEAD)), 1)
        frames = sender.uncoded(start, sender.admit(count, path.payload_size, now), kind)
        indices = range(start, sender.encoder.end)
        path.record(frames, indices, now)
        planner.on_new_packets(path, len(frames), light=light)
        if light and planner.beside_bulk:
            helpers = [other for other in self.paths.usable[1:] if self._bonding.gain(path, other) > 0]
            for index in indices:
                planner.copy_light_packet(index, path, helpers[:1], now)
        return frames

    def _send_owed(self, path: Path, kind: int, now: float) -> list[bytes]:
        index = heappop(self._duties.owed)
        if frames := self._resend(index, path, kind, now):
            self._planner.on_resent(path, index, now)
        return frames

    def _send_overdue(self, overdue: Transmission, path: Path, kind: int, now: float) -> list[bytes]:
        index = self._duties.relieve(*overdue)
        return [] if index is None else self._resend(index, path, kind, now)

    def _send_light_copy(self, path: Path, kind: int, now: float) -> list[bytes]:
        _, index = heappop(self._planner.copies[path])
        return self._spare((index, index + 1), path, kind, now)

    def _send_at_risk(self, at_risk: Transmission, path: Path, kind: int, now: float) -> list[bytes]:
        self._bonding.on_copied(*at_risk)
        index = at_risk[0].ledger.duty(at_risk[1])
        return self._spare((index, index + 1), path, kind, now)

    def _send_urgent(self, path: Path, kind: int, now: float) -> list[bytes]:
        return self._spare(self._planner.urgent.popleft(), path, kind, now)

    def _send_optional(self, path: Path, kind: int, now: float) -> list[bytes]:
        return self._spare(self._planner.optional.popleft(), path, kind, now)

    def _resend(self, index: int, path: Path, kind: int, now: float) -> list[bytes]:
        if index < self.sender.encoder.first:
            return []
        frames = self.sender.uncoded(index, [self.sender.encoder.symbol(index)], kind)
        path.record(frames, [index], now)
        return frames

    def _spare(self, window: Window, path: Path, kind: int, now: float) -> list[bytes]:
        sender, end = self.sender, window[1]
        first = max(window[0], sender.encoder.first)
        if first >= end or not self._planner.affordable:
            return []
        if end - window[0] == 1:  # a copy goes uncoded, so that it can overtake other streams' holes
            frames = sender.uncoded(first, [sender.encoder.symbol(first)], kind)
        else:
            frames = [sender.combination(first, end, kind)]
            self._rows += SPAN
        self._planner.spend(frames[0])
        self._duties.spares[path].add(path.ledger.next, first, end)
        path.record(frames, [NO_DUTY], now)
        return frames

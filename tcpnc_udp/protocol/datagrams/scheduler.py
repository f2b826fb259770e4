"""What goes next when packets have a deadline.

Whenever a path may send, it takes the first job on this list that it has and that suits it:

    a retransmission
    a spare for packets that are about to expire
    a running spare that has waited for a whole stretch of data
    new data
    a running spare
    a copy of what went on a path that often stalls
"""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from heapq import heappop, heappush
from operator import attrgetter

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.pacer import Pacer
from tcpnc_udp.control.repairs import Window
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.datagrams.brake import Brake
from tcpnc_udp.protocol.datagrams.budget import LAST_CALL, answer_time, lag, plan, queue_time
from tcpnc_udp.protocol.datagrams.cover import SPAN, STRETCH, Cover
from tcpnc_udp.protocol.datagrams.sender import DatagramSender
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.scheduler.duties import Duties
from tcpnc_udp.protocol.scheduler.scheduler import MAX_BATCH, Scheduler
from tcpnc_udp.wire.frames import Ack, Kind

HEADROOM = 2.2  # times the source's rate: room for spares, and for catching up
SMALL_BURST = 16 * PACKET
PLAN_INTERVAL = 0.01  # seconds; the budget follows smoothed figures

Job = Callable[[Path, int, float], list[bytes]]  # takes the kind of frame and the time


class DatagramScheduler(Scheduler):
    sender: DatagramSender

    def __init__(self, config: Config, sender: DatagramSender, paths: Paths, latency: float | None, now: float) -> None:
        super().__init__(config, sender, paths)
        self._given = latency
        self.budget = plan(latency, paths.usable)
        self._duties = Duties(sender, paths)
        self._cover = Cover(config, sender, automatic=latency is None)
        self._max_rate = (config.max_rate or math.inf) / 8
        self._pacer = Pacer(self._pace(), now)  # of all paths together
        self._copies: deque[tuple[int, Path]] = deque()  # packets, and the path that each took
        self._brakes: dict[Path, Brake] = defaultdict(Brake)
        self._leader = paths.usable[0]  # the quickest path that is answering
        self._called = 0  # the packets before this have had their last call
        self._audit_at = self._plan_at = self._now = now
        self._allowance, self._rows = 0.0, 0  # bytes left in this turn, and arithmetic done in it

    def poll(self, path: Path, now: float) -> list[bytes]:
        if path is self.paths.all[0]:
            self._review(now)
        return super().poll(path, now)

    def deadline(self, path: Path) -> float:
        batches = self.sender.batches
        # Only a close has to know at once that the last packet has expired.
        expiry = batches[-1].expires_at + 1e-6 if batches and self.sender.ended else math.inf
        return min(super().deadline(path), self._last_call_at(), expiry)

    def on_path_removed(self, path: Path) -> None:
        self._duties.on_path_removed(path)
        self._cover.forget(path)
        self._brakes.pop(path, None)
        self._leader = self.paths.usable[0]

    def _droppable(self, ack: Ack) -> int:
        return ack.decoded

    def _on_feedback(self, path: Path, ack: Ack, feedback: Feedback) -> None:
        self._brakes[path].on_feedback(feedback, self.budget.latency)
        news = ack.seen >= max(self.sender.seen, self.sender.encoder.first)
        if ack.deficit and news and feedback.now >= self._audit_at:
            self._duties.audit(ack.seen)
            self._audit_at = feedback.now + path.rtt.smoothed / 2

    def _on_settled(self, path: Path, settlement: Settlement) -> None:
        self._duties.on_settled(path, settlement)
        self._cover.on_fates(path, settlement.fates)

    def _on_timeout(self, path: Path, now: float) -> None:
        """The ping's answer will tell what is missing, and the last call does not wait for it."""

    # What time has changed

    def _review(self, now: float) -> None:
        sender, usable = self.sender, self.paths.usable
        self._now = now
        if not (sender.outstanding or sender.waiting):
            return
        if now >= self._plan_at:
            self.budget, self._plan_at = plan(self._given, usable), now + PLAN_INTERVAL
        self._leader = next((path for path in usable if now < path.contact.oldest + answer_time(path)), usable[0])
        sender.door.trim(self.budget.door, now)
        sender.expire(now)
        if not sender.outstanding:
            self._duties.owed.clear()
            self._cover.clear()
        while self._copies and self._copies[0][0] < sender.encoder.first:
            self._copies.popleft()
        for path in self.paths.stalled:
            self._take_back(path, now)
        if now >= self._last_call_at():
            self._last_call(now)

    def _last_call_at(self) -> float:
        batches = self.sender.batches
        if not batches or batches[-1].end <= self._called:
            return math.inf
        return batches[bisect_right(batches, self._called, key=attrgetter("end"))].expires_at - self.budget.lead

    def _last_call(self, now: float) -> None:
        sender, leader, budget = self.sender, self._leader, self.budget
        batches, first = sender.batches, max(self._called, sender.encoder.first)
        soon = now + budget.lead + LAST_CALL * budget.latency / 2
        due = batches[bisect_right(batches, soon, key=attrgetter("expires_at")) - 1]
        self._called = due.end
        if now >= leader.stages(now).stalled_at:  # more would only pile up behind the stall
            return
        for path in self.paths.all:
            if path is not leader or not self._cover.unaided:
                self._take_back(path, now - answer_time(path))
        # If these have been heard of, their spares should not mix packets whose losses are still unknown.
        heard_until = now - leader.rtt.smoothed
        heard = bisect_right(batches, heard_until, key=attrgetter("sent_at"))
        retried = due.sent_at <= heard_until and not self._cover.unaided
        end = batches[heard - 1].end if retried else sender.encoder.end
        wanted = range(first, end).__contains__
        duties = set(filter(wanted, self._duties.owed))
        for path in self.paths.all:
            duties.update(filter(wanted, path.ledger.open_duties()))
        self._cover.last_call(sorted(duties), due.end, leader, now, retried=retried)

    def _take_back(self, path: Path, sent_before: float) -> None:
        """Count as lost what left on the path before that time and has no answer."""
        duties = self._duties
        while (serial := duties.oldest(path)) is not None and path.ledger.sent_at(serial) <= sent_before:
            if (index := duties.relieve(path, serial)) is not None:
                heappush(duties.owed, index)

    # Sending

    def _send_at(self, path: Path) -> float:
        if not self._may_use(path):
            return math.inf
        ready_at = max(path.governor.ready_at(), self._pacer.ready_at())
        if self._job(path, self._now):
            return ready_at
        if path is self._leader and self.sender.ready:
            return max(ready_at, self.sender.door.ready_at(path.payload_size, self.budget.hold))
        return math.inf

    def _transmissions(self, path: Path, now: float) -> list[bytes]:
        governor, frames = path.governor, list[bytes]()
        if not self._may_use(path):
            return frames
        allowance = min(governor.allowance(now), self._pacer.allowance(now))
        self._pacer.rate = self._pace()
        braked = self._brakes[path].max_flight - path.ledger.in_flight
        self._allowance, self._rows = min(allowance, braked, MAX_BATCH * PACKET), 0
        kind = Kind.DATA + governor.ack_exponent
        while (job := self._job(path, now)) and self._allowance > 0 and self._rows < kernel.ROWS_PER_TURN:
            batch = job(path, kind, now)
            spent = sum(map(len, batch)) + FRAME_OVERHEAD * len(batch)
            governor.spend(spent)
            self._pacer.spend(spent)
            self._allowance -= spent
            frames += batch
        governor.note_sender(idle=job is None and not self._fills(path))
        if frames and (job is None or governor.flight_room <= 0 or not self._may_use(path)):
            frames[-1] = bytes([Kind.DATA]) + frames[-1][1:]  # nothing follows, so the ACK must not wait
        return frames

    def _fills(self, path: Path) -> bool:
        """TCP inside comes in bursts, and may keep a queue on the path even so. A lower rate is then the link's."""
        in_use = path.ledger.in_flight > path.governor.window / 2
        return not self._given and in_use and queue_time(path) > path.rtt.min_rtt / 4

    def _pace(self) -> float:
        """A source that leaves room never shows the law the link's rate, and its bursts could overflow a short queue.

        More spares would then make it worse, so this pace follows the data alone. TCP inside soon fills the link.
        """
        door = self.sender.door
        wanted = max(HEADROOM * door.rate, max(door.size, SMALL_BURST) / self.budget.spread)
        return min(wanted if self._given else math.inf, self._max_rate)

    def _may_use(self, path: Path) -> bool:
        return path in self.paths.usable and path.ledger.in_flight < self._brakes[path].max_flight

    def _job(self, path: Path, now: float) -> Job | None:
        sender, cover, leads = self.sender, self._cover, path is self._leader
        ready = sender.ready and sender.door.ready_at(path.payload_size, self.budget.hold) <= now
        if leads or self._helps(path, now):
            if self._duties.owed:
                return self._send_owed
            if cover.last_spares:
                return self._send_last_spare
            if cover.running_overdue or (cover.running_due and not sender.ready):
                return self._send_running_spare
            if ready:
                return self._send_new
        if self._copies and self._copies[0][1] is not path and lag(path, self._leader) < self.budget.latency:
            return self._send_copy
        return None

    def _helps(self, path: Path, now: float) -> bool:
        """Whether what waits for the leader would arrive sooner by this path."""
        leader = self._leader
        if now >= path.contact.oldest + answer_time(path) and path.governor.flight_room <= 0:
            return False
        if leader.governor.flight_room <= 0 or not self._may_use(leader) or self.sender.door.overloaded:
            return lag(path, leader) < self.budget.door.burst_wait
        wait = self.sender.door.size / max(leader.governor.delivery_rate, PACKET)
        return lag(path, leader) < min(queue_time(leader) + wait, self.budget.door.burst_wait)

    def _send_new(self, path: Path, kind: int, now: float) -> list[bytes]:
        sender, budget, start = self.sender, self.budget, self.sender.encoder.end
        count = min(math.ceil(self._allowance / (path.max_frame + FRAME_OVERHEAD)), STRETCH)
        size = min(other.payload_size for other in self.paths.usable)
        frames = sender.uncoded(start, sender.pack(count, size, budget.latency, budget.hold, now), kind)
        indices = range(start, sender.encoder.end)
        path.record(frames, indices, now)
        self._cover.on_new_packets(len(frames), path, budget, now)
        if len(self.paths.usable) > 1 and path.worst_rtt - path.rtt.min_rtt > budget.latency / 2:
            self._copies += [(index, path) for index in indices]
        return frames

    def _send_owed(self, path: Path, kind: int, now: float) -> list[bytes]:
        index, encoder = heappop(self._duties.owed), self.sender.encoder
        if index < encoder.first:
            return []
        frames = self.sender.uncoded(index, [encoder.symbol(index)], kind)
        path.record(frames, [index], now)
        if not self.sender.waiting:
            self._cover.on_resent_with_room(index, path)
        return frames

    def _send_last_spare(self, path: Path, kind: int, now: float) -> list[bytes]:
        return self._spare(self._cover.last_spares.popleft(), path, kind, now)

    def _send_running_spare(self, path: Path, kind: int, now: float) -> list[bytes]:
        # A loss that waits for a much later spare also waits for the losses mixed in it, and they for theirs.
        return self._spare(self._cover.take_running(), path, kind, now, SPAN if self._given else STRETCH)

    def _send_copy(self, path: Path, kind: int, now: float) -> list[bytes]:
        index, _ = self._copies.popleft()
        return self._spare((index, index + 1), path, kind, now)

    def _spare(self, window: Window, path: Path, kind: int, now: float, reach: int = SPAN) -> list[bytes]:
        """It saves the retransmission of one of the last `reach` packets that it mixes."""
        sender = self.sender
        first, end = max(window[0], sender.encoder.first), window[1]
        if first >= end or not self._cover.affordable:
            return []
        if end - first == 1:
            (frame,) = sender.uncoded(first, [sender.encoder.symbol(first)], kind)
        else:
            frame = sender.combination(first, end, kind)
            self._rows += SPAN
        self._cover.on_spare(path, frame, (first, end), now)
        self._duties.spares[path].add(path.ledger.next, max(first, end - reach), end)
        path.record([frame], [NO_DUTY], now)
        return [frame]

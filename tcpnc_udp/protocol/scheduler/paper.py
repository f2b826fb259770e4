"""The paper's source side: TCP Vegas above a layer that sends R random combinations for each of its packets."""

import math
from typing import cast

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.paper_vegas import PaperVegas
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.tuning import MAX_LOSS
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.scheduler.scheduler import MAX_BATCH, Scheduler
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.frames import Ack, Kind

MIN_TIMEOUT = 0.2  # as in ns-2 and Linux
FIRST_TIMEOUT_RTTS = 3  # RFC 6298, with the handshake as the only sample
MAX_DOUBLINGS = 6
DESERTED = 60.0  # seconds without an answer, after which only pings are sent
TRIES = 32  # timeouts that must fit in the idle timeout, so that mere loss does not end the connection
MIN_MARGIN = 0.05  # at exactly 1 / (1 - loss) the receiver's deficit would wander without bound
STALL_EXPONENT = 8  # the deficit fills the window about exp(-2 * margin * window / loss) of the time


def retransmission_timeout(rtt: RttEstimate, doublings: int) -> float:
    """TCP's. The first must outlast the round trip, since a timeout at the first window ends slow start for good."""
    timeout = rtt.timeout if rtt.measured else FIRST_TIMEOUT_RTTS * rtt.smoothed
    return max(timeout, MIN_TIMEOUT) * (1 << doublings)


class PaperScheduler(Scheduler):
    """TCP knows of one path, so this keeps to one for as long as it works."""

    def __init__(self, config: Config, sender: Sender, paths: Paths, now: float) -> None:
        super().__init__(config, sender, paths)
        self._next = 0  # the packet that TCP hands down next; a timeout winds it back
        self._acknowledged = 0
        self._timed_out_at, self._doublings = -math.inf, 0
        self._num = 0.0  # the paper's NUM
        self._take(paths.usable[0])

    def window(self, path: Path) -> int:
        return self.vegas.window * path.payload_size if path is self._path else 0

    def poll(self, path: Path, now: float) -> list[bytes]:
        paths = self.paths
        if self._path.via.slot in paths.lost_slots or paths.on_standby(self._path):
            if not paths.all_lost:
                self._take(next(other for other in paths.all if other.via.slot not in paths.lost_slots))
        elif self.vegas is not self._path.governor.controller:  # the peer has moved to another network
            self._take(self._path)
        return super().poll(path, now)

    def on_path_removed(self, path: Path) -> None:
        if path is self._path:
            self._take(self.paths.usable[0])

    def _take(self, path: Path) -> None:
        self._path, self.vegas = path, cast(PaperVegas, path.governor.controller)
        self._rtt = RttEstimate(path.rtt.smoothed)  # TCP's, which is fed the fictitious RTT
        self._next, self._doublings = self.sender.encoder.first, 0

    def _droppable(self, ack: Ack) -> int:
        return ack.seen

    def _on_feedback(self, path: Path, ack: Ack, feedback: Feedback) -> None:
        # Duplicate ACKs come from spare combinations, not from congestion.
        if ack.seen > self._acknowledged and path is self._path:
            self._acknowledged, self._doublings = ack.seen, 0
            self._rtt.add(feedback.rtt)
            self.vegas.on_ack(feedback.rtt, ack.seen, max(self._next, ack.seen))

    def _on_settled(self, path: Path, settlement: Settlement) -> None:
        """Losses are masked: they reach Vegas only as a longer RTT."""

    def _on_timeout(self, path: Path, now: float) -> None:
        if path is self._path:
            self._next = self.sender.encoder.first
            self.vegas.on_timeout(self._next)
            self._timed_out_at, self._doublings = now, min(self._doublings + 1, MAX_DOUBLINGS)

    def _timeout_at(self, path: Path) -> float:
        """TCP's retransmission timer, which restarts when the window moves, not when something is sent."""
        if not self.sender.outstanding or path is not self._path:
            return super()._timeout_at(path)
        backed_off = retransmission_timeout(self._rtt, self._doublings)
        patience = max(path.governor.pto, min(backed_off, self.config.idle_timeout / TRIES))
        return max(self.sender.progress_at, self._timed_out_at) + patience

    def _must_ask(self, path: Path) -> bool:
        return path is self._path and self.sender.waiting and not self.sender.ready

    def _send_at(self, path: Path) -> float:
        return path.governor.ready_at() if self._tcp_may_send(path) else math.inf

    def _transmissions(self, path: Path, now: float) -> list[bytes]:
        frames: list[bytes] = []
        sender, encoder, governor = self.sender, self.sender.encoder, path.governor
        while self._tcp_may_send(path) and governor.allowance(now) > 0:
            if len(frames) >= min(MAX_BATCH, kernel.ROWS_PER_TURN / (sender.outstanding + 1)):
                break
            self._next = max(self._next, encoder.first) + 1
            if self._next > encoder.end:
                sender.admit(1, path.payload_size, now)
            self._num += self._factor()
            batch = [sender.combination(encoder.first, encoder.end, Kind.DATA) for _ in range(int(self._num))]
            self._num %= 1
            governor.spend(sum(map(len, batch)) + FRAME_OVERHEAD * len(batch))
            frames += batch
        if frames:
            path.record(frames, [NO_DUTY] * len(frames), now)
        return frames

    def _tcp_may_send(self, path: Path) -> bool:
        encoder = self.sender.encoder
        index = max(self._next, encoder.first)
        in_use = path is self._path and path.contact.pinged_in_vain_for < DESERTED
        return in_use and index < encoder.first + self.vegas.window and (index < encoder.end or self.sender.ready)

    def _factor(self) -> float:
        """The paper's R. Unless it is pinned, it follows the measured loss, as the paper suggests."""
        loss = min(self._path.loss.tally.rate, MAX_LOSS)
        margin = max(MIN_MARGIN, STALL_EXPONENT * loss / (2 * self.vegas.window)) if loss else 0
        factor = self.config.redundancy or (1 + margin) / (1 - loss)
        return factor if self.config.max_overhead is None else min(factor, 1 + self.config.max_overhead)

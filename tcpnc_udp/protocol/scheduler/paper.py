"""The paper's source side: TCP Vegas above a layer that sends R random combinations for each of its packets."""

import math
from typing import cast

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.paper_vegas import PaperVegas
from tcpnc_udp.control.repairs import MAX_LOSS
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.scheduler.scheduler import MAX_BATCH, Sender
from tcpnc_udp.wire.frames import Ack, Kind

MIN_TIMEOUT = 0.2  # as in ns-2 and Linux
FIRST_TIMEOUT_RTTS = 3  # RFC 6298, with the handshake as the only sample
MAX_DOUBLINGS = 6
TRIES = 32  # timeouts that must fit in the idle timeout, so that mere loss does not end the connection
MIN_MARGIN = 0.05  # at exactly 1 / (1 - loss) the receiver's deficit would wander without bound
STALL_EXPONENT = 8  # the deficit fills the window about exp(-2 * margin * window / loss) of the time


def retransmission_timeout(rtt: RttEstimate, doublings: int) -> float:
    """TCP's. The first must outlast the round trip, since a timeout at the first window ends slow start for good."""
    timeout = rtt.timeout if rtt.measured else FIRST_TIMEOUT_RTTS * rtt.smoothed
    return max(timeout, MIN_TIMEOUT) * (1 << doublings)


class PaperSender(Sender):
    def __init__(self, config: Config, path: Path, now: float) -> None:
        super().__init__(config, path, now)
        self._next = 0  # the packet that TCP hands down next; a timeout winds it back
        self._acknowledged = 0
        self._timed_out_at, self._doublings = -math.inf, 0
        self._num = 0.0  # the paper's NUM
        self.on_new_network()

    @property
    def window(self) -> int:
        return self.vegas.window * self.payload_size

    def on_new_network(self) -> None:
        self.vegas = cast(PaperVegas, self.path.governor.controller)
        self._rtt = RttEstimate(self.path.rtt.smoothed)  # TCP's, which is fed the fictitious RTT

    def _droppable(self, ack: Ack) -> int:
        return ack.seen

    def _on_feedback(self, ack: Ack, feedback: Feedback) -> None:
        if ack.seen > self._acknowledged:  # duplicate ACKs come from spare combinations, not from congestion
            self._acknowledged, self._doublings = ack.seen, 0
            self._rtt.add(feedback.rtt)
            self.vegas.on_ack(feedback.rtt, ack.seen, max(self._next, ack.seen))

    def _on_settled(self, settlement: Settlement, now: float) -> None:
        """Losses are masked: they reach Vegas only as a longer RTT."""

    def _on_timeout(self, now: float) -> None:
        self._next = self.encoder.first
        self.vegas.on_timeout(self._next)
        self._timed_out_at, self._doublings = now, min(self._doublings + 1, MAX_DOUBLINGS)

    def _timeout_at(self) -> float:
        """TCP's retransmission timer, which restarts when the window moves, not when something is sent."""
        if not self.outstanding:
            return super()._timeout_at()
        backed_off = retransmission_timeout(self._rtt, self._doublings)
        patience = max(self.path.governor.answer_time, min(backed_off, self.config.idle_timeout / TRIES))
        return max(self.progress_at, self._timed_out_at) + patience

    def _send_at(self) -> float:
        return self.path.governor.ready_at() if self._tcp_may_send() else math.inf

    def _transmissions(self, now: float) -> list[bytes]:
        frames: list[bytes] = []
        encoder, governor = self.encoder, self.path.governor
        while self._tcp_may_send() and len(frames) < min(MAX_BATCH, kernel.ROWS_PER_TURN / (self.outstanding + 1)):
            if governor.allowance(now) <= 0:
                break
            self._next = max(self._next, encoder.first) + 1
            if self._next > encoder.end:
                self._admit(1, now)
            self._num += self._factor()
            batch = [self._combination(encoder.first, encoder.end, Kind.DATA) for _ in range(int(self._num))]
            self._num %= 1
            governor.spend(sum(map(len, batch)) + FRAME_OVERHEAD * len(batch))
            frames += batch
        if frames:
            self.path.ledger.record(frames, [NO_DUTY] * len(frames), now)
        return frames

    def _tcp_may_send(self) -> bool:
        index = max(self._next, self.encoder.first)
        return index < self.encoder.first + self.vegas.window and (index < self.encoder.end or self._ready)

    def _factor(self) -> float:
        """The paper's R. Unless it is pinned, it follows the measured loss, as the paper suggests."""
        loss = min(self.path.loss.tally.rate, MAX_LOSS)
        margin = max(MIN_MARGIN, STALL_EXPONENT * loss / (2 * self.vegas.window)) if loss else 0
        factor = self.config.redundancy or (1 + margin) / (1 - loss)
        return factor if self.config.max_overhead is None else min(factor, 1 + self.config.max_overhead)

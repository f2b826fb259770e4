"""Everything that a sender asks or tells about a path's rate: its controller, its pacer and its timeout.

Bytes are counted as the link does: a frame's length plus FRAME_OVERHEAD.
"""

import math

from tcpnc_udp.config import Config
from tcpnc_udp.control.congestion import Congestion
from tcpnc_udp.control.controller import Controller, Metrics
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.pacer import Pacer
from tcpnc_udp.control.paper_vegas import PaperVegas
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.ledger import Ledger

ACKS_PER_WINDOW = 16
MAX_ACK_EXPONENT = 6
OUTAGE_TIMEOUTS = 3  # in a row; what was lost meanwhile says nothing of the link's loss rate
RESTART_AFTER = 1.0  # seconds of outage after which the window is stale


class Governor:
    def __init__(
        self, config: Config, ledger: Ledger, rtt_guess: float, now: float, max_rate: float | None = None
    ) -> None:
        """`max_rate` is in bits a second."""
        self.rtt = RttEstimate(rtt_guess)
        self.loss = LossEstimate()
        self.return_loss = LossEstimate()
        self.controller: Controller = (
            PaperVegas(config.paper) if config.mode == "paper" else Congestion(self.rtt, self.loss, now)
        )
        self.max_rate = max_rate
        self.timeouts_in_a_row = 0
        self._ledger, self._idle_timeout = ledger, config.idle_timeout
        self._pacer = Pacer(min(self.controller.pacing_rate(now), self._cap), now)

    @property
    def share(self) -> float:
        """Of one flow's claim on the bottleneck."""
        return self.controller.share

    @share.setter
    def share(self, share: float) -> None:
        self.controller.share = share

    @property
    def window(self) -> int:
        return int(self.controller.metrics().window)

    @property
    def delivery_rate(self) -> float:
        """Bytes a second that the path is expected to deliver when it is kept busy."""
        return min(self.controller.delivery_rate, self._cap)

    @property
    def ack_exponent(self) -> int:
        """The peer may wait for two to this power of frames before it acknowledges them."""
        packets = self.window // PACKET
        return 0 if packets < 8 else min(max(packets // ACKS_PER_WINDOW, 2).bit_length() - 1, MAX_ACK_EXPONENT)

    @property
    def flight_room(self) -> float:
        """Bytes that may go before an ACK has to come."""
        silence = self.loss.tally.chance_run + self.return_loss.tally.chance_run * (1 << self.ack_exponent)
        return self.controller.flight_limit(silence * PACKET) - self._ledger.in_flight

    @property
    def in_outage(self) -> bool:
        return self.timeouts_in_a_row >= OUTAGE_TIMEOUTS

    @property
    def answer_time(self) -> float:
        """The path's timeout, capped so that a few very late ACKs still leave many tries before the idle timeout."""
        return min(self.rtt.timeout, max(self._idle_timeout / 32, 4 * self.rtt.lowest))

    def metrics(self) -> Metrics:
        metrics = self.controller.metrics()
        return metrics._replace(pacing_rate=min(metrics.pacing_rate, self._cap))

    def allowance(self, now: float) -> float:
        """Bytes that may go now, possibly infinite. While it is positive a frame may go, even a larger one."""
        self._pacer.set_rate(min(self.controller.pacing_rate(now), self._cap), now)
        return min(self._pacer.allowance(now), self.flight_room)

    def spend(self, size: int) -> None:
        self._pacer.spend(size)

    def ready_at(self) -> float:
        """When the allowance is next positive, unless an ACK comes first."""
        return self._pacer.ready_at() if self.flight_room > 0 else math.inf

    def note_sender(self, *, idle: bool) -> None:
        """Call after each turn of sending: the sender ran out of things for this path, or else it has to wait."""
        self.controller.note_sender(idle=idle)

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        """Call for each settlement, and before on_feedback() for the same ACK."""
        if not self.in_outage:
            self.loss.add(fates, self._ledger.next - self._ledger.largest)
            self.controller.on_fates(fates, sent_at, now)

    def on_feedback(self, feedback: Feedback) -> None:
        self.controller.on_feedback(feedback)
        self.timeouts_in_a_row = 0

    def on_timeout(self, waited: float) -> None:
        """Data or a ping went unanswered. Data has been waiting for progress this long, or 0 if there is none."""
        self.timeouts_in_a_row += 1
        if self.in_outage and waited > RESTART_AFTER:
            self.controller.on_outage()

    @property
    def _cap(self) -> float:
        return math.inf if self.max_rate is None else self.max_rate / 8

"""Everything that a sender asks or tells about a path's rate: its controller, its pacer and its timeout.

Bytes are counted as the link does: a frame's length plus FRAME_OVERHEAD.
"""

import math

from tcpnc_udp.config import Config
from tcpnc_udp.control.congestion import Congestion
from tcpnc_udp.control.controller import Controller, ControllerFactory, Metrics
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import LossEstimate
from tcpnc_udp.control.pacer import Pacer
from tcpnc_udp.control.paper_vegas import PaperVegas
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.ledger import Ledger, Settlement

ACKS_PER_WINDOW, MIN_ACKS_PER_WINDOW = 16, 8
ACK_INTERVAL = 0.004  # seconds; ACKs are fewer than the first figure where they would come closer than this
MAX_ACK_EXPONENT = 6
LOSSLESS_BATCH = 16  # packets for each ACK where none is urgent; any more, and the sender would burst
MIN_BATCHED_WINDOW = 8  # packets; a smaller one needs every ACK
OUTAGE_TIMEOUTS = 3  # in a row; what was lost meanwhile says nothing of the link's loss rate
MAX_PATIENCE, PATIENCE_RTTS, PATIENCE_PACKETS = 0.5, 4, 3  # seconds, round trips or packets, whichever is longest
TRIES = 32  # timeouts that should fit in the idle timeout
MAX_ACK_STALL = 6.0  # seconds for which each timeout lets one more packet go, as only the ACKs may have stalled


def _law_of(config: Config) -> ControllerFactory:
    if config.mode == "paper":
        return lambda rtt, loss, now: PaperVegas(config.paper)
    return Congestion


class Governor:
    """These figures are asked for at every turn and change only with an ACK, so they are kept up to date."""

    window: int
    delivery_rate: float  # bytes a second that the path is expected to deliver when it is kept busy
    ack_exponent: int  # the peer may wait for two to this power of frames before it acknowledges them
    pto: float  # the probe timeout of RFC 9002, capped because one stall inflates it for long
    _flight_limit: float

    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        rtt_guess: float,
        now: float,
        max_rate: float | None = None,
        *,
        controller_factory: ControllerFactory | None = None,
    ) -> None:
        """`max_rate` is in bits a second. `controller_factory` replaces the law that the mode names."""
        self.rtt = RttEstimate(rtt_guess)
        self.loss = LossEstimate()
        self.return_loss = LossEstimate()
        self.controller: Controller = (controller_factory or _law_of(config))(self.rtt, self.loss, now)
        self._cap = math.inf if max_rate is None else max_rate / 8
        self.timeouts_in_a_row = 0
        self._ledger, self._idle_timeout = ledger, config.idle_timeout
        self._probe_bytes = 0
        self._pacer = Pacer(min(self.controller.pacing_rate(now), self._cap), now)
        self._update()

    @property
    def share(self) -> float:
        """Of one flow's claim on the bottleneck."""
        return self.controller.share

    @share.setter
    def share(self, share: float) -> None:
        self.controller.share = share

    @property
    def flight_room(self) -> float:
        """Bytes that may go before an ACK has to come."""
        return max(self._flight_limit - self._ledger.in_flight, self._probe_bytes)

    @property
    def in_outage(self) -> bool:
        return self.timeouts_in_a_row >= OUTAGE_TIMEOUTS

    @property
    def lossy(self) -> bool:
        """Whether pings may get lost. Where none do, repeating them only piles them up in a stall."""
        return self.loss.tally.lost + self.return_loss.tally.lost >= 1 or not self.rtt.measured

    def metrics(self) -> Metrics:
        metrics = self.controller.metrics()
        return metrics._replace(pacing_rate=min(metrics.pacing_rate, self._cap))

    def allowance(self, now: float) -> float:
        """Bytes that may go now, possibly infinite. While it is positive a frame may go, even a larger one."""
        earned = self._pacer.allowance(now)
        self._pacer.rate = min(self.controller.pacing_rate(now), self._cap)
        return min(earned, self.flight_room)

    def spend(self, size: int) -> None:
        self._pacer.spend(size)
        self._probe_bytes -= size

    def ready_at(self) -> float:
        """When the allowance is next positive, unless an ACK comes first."""
        return self._pacer.ready_at() if self.flight_room > 0 else math.inf

    def note_sender(self, *, idle: bool) -> None:
        """Call after each turn of sending: the sender ran out of things for this path, or else it has to wait."""
        if idle:
            self.controller.on_app_limited(self._ledger.last_sent_at)

    def on_settled(self, settlement: Settlement, now: float) -> None:
        """Call for each settlement, and before on_feedback() for the same ACK."""
        if not self.in_outage or settlement.fates.lost <= self.loss.tally.chance_run:  # heavy loss has timeouts too
            self.loss.add(settlement.fates, self._ledger.next - self._ledger.largest)
            self.controller.on_fates(settlement.load, settlement.sent_at, now)

    def on_black_hole(self, now: float) -> None:
        """Large frames have been vanishing for their size, so what their loss seemed to say of the rate is void."""
        self.controller.restart(now)
        self._update()

    def on_feedback(self, feedback: Feedback) -> None:
        self.controller.on_feedback(feedback)
        self.timeouts_in_a_row = self._probe_bytes = 0
        self._update()

    def on_timeout(self, waited: float) -> None:
        """Data or a ping went unanswered. The path has been silent for this long."""
        self.timeouts_in_a_row += 1
        self._probe_bytes = int(waited < MAX_ACK_STALL)

    def _update(self) -> None:
        controller, rtt = self.controller, self.rtt
        self.window, self.delivery_rate = int(controller.window_bytes), min(controller.delivery_rate, self._cap)
        packets = int(min(self.window, self._cap * rtt.smoothed)) // PACKET
        in_interval = int(self.delivery_rate * ACK_INTERVAL) // PACKET
        batch = (
            max(packets // ACKS_PER_WINDOW, min(in_interval, packets // MIN_ACKS_PER_WINDOW), 2)
            if packets >= MIN_BATCHED_WINDOW
            else 1
        )
        self.ack_exponent = min(batch.bit_length() - 1, MAX_ACK_EXPONENT)
        unheard = self.loss.tally.chance_run + (1 + self.return_loss.tally.chance_run) * (1 << self.ack_exponent) - 1
        self._flight_limit, self._pacer.smooth = controller.flight_limit(unheard * PACKET), controller.smooth
        patience = max(MAX_PATIENCE, PATIENCE_PACKETS * PACKET / max(self.delivery_rate, PACKET))
        longest = max(min(patience, self._idle_timeout / TRIES), PATIENCE_RTTS * rtt.min_rtt)
        self.pto = min(rtt.timeout, longest)
        if controller.lossless:
            batch = min(packets // 2, max(LOSSLESS_BATCH, packets // ACKS_PER_WINDOW))
            self.ack_exponent = min(max(batch, 1).bit_length() - 1, MAX_ACK_EXPONENT)
            self.pto = max(self.pto, MAX_PATIENCE)

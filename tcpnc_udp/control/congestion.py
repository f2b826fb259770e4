"""The default mode's congestion control: joins the mechanisms of this package into a rate and a limit."""

import math

from tcpnc_udp.control.base_delay import DRAIN_RATE, BaseDelay, Drained
from tcpnc_udp.control.ceiling import TOLERANCE, Ceiling
from tcpnc_udp.control.contest import Contest, Rivalry
from tcpnc_udp.control.controller import Controller, Metrics
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.return_queue import ReturnQueue
from tcpnc_udp.control.rounds import BestRate, Round
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.slow_start import SlowStart
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.control.vegas import MIN_WINDOW, SCHEDULING_DELAY, Vegas, target_delay

STUBBORN = 2  # times the target: a queue that stays this long after we cut back is not ours
STUBBORN_ROUNDS = 3
ROOM = 0.6  # of the longest queue seen: well short of overflowing
ROOM_PACKETS = 2.5  # and by this many packets, since even a full queue dips by one or two
BRIM = 0.65  # of the longest queue seen: any more may be a full buffer
MAX_CONTEST_LOSS = 0.03  # loss-based flows cannot fill a queue on a link that loses more
MIN_RTT = 1e-4


class Congestion(Controller):
    def __init__(self, rtt: RttEstimate, loss: LossEstimate, now: float) -> None:
        self._rtt, self._loss = rtt, loss
        self._base = BaseDelay(now)
        self._return = ReturnQueue(now)
        self._ceiling = Ceiling()
        self._law: SlowStart | Vegas = SlowStart(rtt.smoothed)
        self._contest: Contest | None = None
        self._rivalry = Rivalry()
        self._round: Round | None = None
        self._target = target_delay(self.window / self._smoothed_rtt)
        self._deepest = 0.0
        self._delay = -math.inf  # the lowest of the last round
        self._in_flight = 0  # as of the last ACK
        self._heard_at = now
        self._best = BestRate()
        self._drain_at = math.inf
        self._idled = True  # in the last round
        self._stubborn_rounds = 0

    @property
    def window(self) -> float:
        return max(self._law.window, self._contest.window if self._contest else 0)

    @property
    def delivery_rate(self) -> float:
        return self.window / self._smoothed_rtt * (1 - self._loss.tally.rate)

    def metrics(self) -> Metrics:
        phase = "start" if isinstance(self._law, SlowStart) else "contest" if self._contest else "steady"
        window = self.window
        return Metrics(phase, window, self._target, max(self._delay - self._base.value, 0), window / self._smoothed_rtt)

    def flight_limit(self, silence: float) -> float:
        """The rate does the steering. This stops a sender that has heard nothing for longer than chance explains."""
        return self.window if isinstance(self._law, SlowStart) else 2 * self.window + self._arrived + silence

    def pacing_rate(self, now: float) -> float:
        """Bytes a second, held between ACKs so that losing some does not idle the link."""
        window, rtt = self.window, self._smoothed_rtt
        if now >= self._drain_at:
            self._start_drain(now)
        if isinstance(self._law, SlowStart):
            rate = 2 * window / rtt
        elif now < self._heard_at + rtt:  # a window a round trip, plus what brings the flight to the window in one
            rate = max(2 * window - max(self._in_flight - self._arrived, 0), window / 4) / rtt
        else:
            rate = window / rtt
        if self._base.draining(now) and not self._idled:
            rate = min(rate, DRAIN_RATE * window / rtt * (1 - self._loss.tally.rate))
        return min(rate, max(self._ceiling.rate(now, rtt), MIN_WINDOW / max(rtt, 1)))

    def note_sender(self, *, idle: bool) -> None:
        """Record why the sender stopped: it ran out of things to send, or had to wait."""
        if self._round:
            self._round.idled |= idle
            self._round.held_back |= not idle

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        if self._round:
            self._round.fates.add(fates)
        self._ceiling.on_fates(fates, sent_at, now)
        if self._contest and fates.lost:
            self._contest.on_loss(sent_at, now)

    def on_feedback(self, feedback: Feedback) -> None:
        now = self._heard_at = feedback.now
        self._in_flight = feedback.in_flight
        self._return.on_feedback(feedback)
        if outcome := self._base.on_feedback(feedback, self._target, self._best.packet_time):
            self._on_drain(outcome)
        if isinstance(self._law, SlowStart):
            outward = feedback._replace(rtt=feedback.rtt - self._return.latest)
            self._law.on_feedback(outward, feedback.delay - self._base.value, self._smoothed_rtt, self._loss.tally.rate)
        if self._round is None or self._round.add(feedback):
            if self._round:
                self._end_round(self._round, now)
            self._round = Round(now, feedback.arrived_at)
        if isinstance(self._law, SlowStart) and self._law.done:
            self._law = Vegas(self._law.window)
            self._round = Round(now, feedback.arrived_at)
        self._follow_contest(now)
        if self._stubborn_rounds >= STUBBORN_ROUNDS:
            self._ceiling.overflowed = False
            self._start_drain(now)

    def on_outage(self) -> None:
        """The path fell silent for so long that its rate has to be found again."""
        self._law, self._round, self._contest = SlowStart(self._smoothed_rtt), None, None

    @property
    def _smoothed_rtt(self) -> float:
        """As it would be with no queue on the way back."""
        return max(self._rtt.smoothed - self._return.smoothed, self._rtt.lowest, MIN_RTT)

    @property
    def _arrived(self) -> float:
        """Bytes that seem to be in flight only because their ACKs are queued."""
        return self.window / self._smoothed_rtt * self._return.latest

    def _end_round(self, finished: Round, now: float) -> None:
        rtt, window = self._smoothed_rtt, self.window
        queue = max(finished.lowest_delay - self._base.value, 0)
        self._deepest, self._delay = max(self._deepest, queue if finished.exact else 0), finished.lowest_delay
        target = self._target = self._fit(target_delay(self.delivery_rate / self.share))
        self._idled = finished.idled
        self._best.add(finished)
        self._drain_at = self._base.due_at(max(self._rtt.lowest, 0.75 * (rtt - queue)), self._best.packet_time)
        if isinstance(self._law, SlowStart):
            self._law.on_round(finished, rtt)
            return
        in_use = finished.held_back and 2 * finished.sending_rate * rtt >= window
        may_grow = in_use and not self._ceiling.on_trial
        self._law.on_round(queue, target, rtt, may_grow=may_grow)
        if not self._ceiling.on_trial:
            self._law.limit(self._ceiling.rate(now + rtt, rtt) * rtt * 1.05)
        if self._contest:  # it answers loss itself
            self._contest.on_round(finished, rtt, now, may_grow=may_grow)
        else:
            roomy = min(ROOM * self._deepest, self._deepest - ROOM_PACKETS * self._best.packet_time)
            self._ceiling.on_round(finished, now, queue_has_room=target / 2 <= queue <= roomy)
        if queue <= STUBBORN * target or self._contest:
            self._stubborn_rounds = min(self._stubborn_rounds + 1, 0)
        else:
            self._stubborn_rounds += 1

    def _fit(self, target: float) -> float:
        """Shrink the target into a buffer that may be too short for it."""
        deepest = self._deepest
        may_overflow = self._ceiling.overflowed or self._loss.tally.rate > TOLERANCE
        if not may_overflow or ROOM * deepest <= SCHEDULING_DELAY:
            return target
        # Not a flat cap: slower flows must keep the larger target, or they would not converge.
        return max(min(target, BRIM * deepest * float((target / deepest) ** 0.4)), target / 3)

    def _start_drain(self, now: float) -> None:
        self._base.start_drain(now, self._delay, self._smoothed_rtt * PACKET / self.window)
        self._stubborn_rounds, self._drain_at = -STUBBORN_ROUNDS, math.inf

    def _on_drain(self, outcome: Drained) -> None:
        if self._loss.may_be_below(MAX_CONTEST_LOSS):
            self._rivalry.on_drain(outcome)
            return
        self._rivalry.on_drain(Drained.EMPTY)
        if outcome is Drained.LEVEL:
            self._base.forget()

    def _follow_contest(self, now: float) -> None:
        if self._contest and self._contest.alone:
            self._rivalry = Rivalry()
            self._base.forget()
        if self._rivalry.contested and not self._contest:
            self._contest, self._ceiling, self._deepest = Contest(self.window, now), Ceiling(), 0.0
        elif self._contest and not self._rivalry.contested:
            self._law, self._contest = Vegas(self.window), None

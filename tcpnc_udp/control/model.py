"""All that the law knows of a path. The phases share one model, so nothing is lost when the phase changes."""

import math

from tcpnc_udp.control import tuning
from tcpnc_udp.control.ceiling import Ceiling
from tcpnc_udp.control.cross_traffic import CrossTraffic
from tcpnc_udp.control.cubic import Cubic
from tcpnc_udp.control.delays import Delays
from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.link_loss import LinkLoss
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.rounds import Round
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.target import even_target, fitted, reserve
from tcpnc_udp.control.units import PACKET


class PathModel:
    def __init__(self, rtt: RttEstimate, loss: LossEstimate, now: float) -> None:
        self.rtt, self.loss = rtt, loss
        self.delays, self.delivery = Delays(), Delivery()
        self.link_loss, self.ceiling = LinkLoss(), Ceiling()
        self.cross_traffic = CrossTraffic()
        self.cubic: Cubic | None = None  # our claim on the buffer, while a rival is there
        self.rate = 0.0  # bytes a second that the window is sized for; 0 until Startup has measured it
        self.flight = 0.0  # bytes on the way out, as of the last ACK
        self.queue = 0.0  # of the last round
        self.full_rtt = 0.0  # the min RTT plus the longest queue that has stood
        self.target = self.even_target = even_target(tuning.INITIAL_WINDOW * PACKET / rtt.smoothed)
        self.uneven = False  # the link needs a reserve worth the name
        self.share = 1.0  # of one flow's claim on the bottleneck
        self.app_limited = False  # the packet that was acknowledged last did not try to fill the path
        self._app_limited_until, self._busy_at = -math.inf, now
        self._rtt_probed_at, self._restarted_at = now, -math.inf
        self._round: Round | None = None

    @property
    def path_rtt(self) -> float:
        """The round trip with no queue of ours."""
        return self.rtt.min_rtt + self.cross_traffic.queue

    @property
    def buffer(self) -> float:
        """Seconds that it holds at least. A latecomer learns of more when its min RTT falls."""
        return max(self.full_rtt - self.rtt.min_rtt, 0)

    @property
    def admitted(self) -> float:
        """The share of our packets that does not overflow, going by how much more than the link loss is lost."""
        return min(self.loss.tally.arriving / self.link_loss.tally.arriving, 1)

    def window(self, queue: float) -> float:
        """The flight at which our packets wait for that long."""
        return min(self.rate * (self.path_rtt + queue), self.ceiling.window)

    def own_part(self, queue: float) -> float:
        """How much of that queue is ours, in targets."""
        return (queue - self.cross_traffic.queue) / self.target

    def on_app_limited(self, now: float) -> None:
        """The longer the sender has had room, the longer it is taken to go on having it."""
        memory = min((now - self._busy_at) / 2, tuning.APP_LIMITED_MEMORY)
        self._app_limited_until = now + max(memory, self.rtt.min_rtt)

    def on_fates(self, fates: Tally, sent_at: float) -> None:
        if self._round and sent_at >= self._restarted_at:
            self._round.fates.add(fates)

    def on_feedback(self, feedback: Feedback, share: float) -> Round | None:
        """Gives the round that this ACK has ended, if any."""
        self.share, self.app_limited = share, feedback.sent_at <= self._app_limited_until
        if not self.app_limited:
            self._busy_at = feedback.now
        if self.delays.clock_jumped(feedback):
            self.rtt.restart_min(feedback.rtt)
        self.delays.add(feedback, self.rtt.min_rtt)
        self._update_rate(feedback)
        self.flight = max(feedback.in_flight - self.rate * self.delays.return_wait, 0)
        if self.rate:
            self._update_target()
        return self._follow_round(feedback) if feedback.sent_at >= self._restarted_at else None

    def restart(self, rate: float, now: float) -> None:
        """Take this rate, and judge only by what is sent from now on."""
        self.delivery.restart(rate, now)
        self.rate, self._round = self.delivery.rate, None
        self._restarted_at = self._rtt_probed_at = now

    def probe_rtt_due(self, now: float) -> bool:
        """A shared queue empties only if its flows probe together, so probes fall on a grid of the wall clock."""
        period, cost = tuning.PROBE_RTT_PERIOD, 0.0
        if self.rate and not self.app_limited:
            cost = self.target if self.uneven else (self.delays.usual_return_wait + PACKET / self.rate) / 2
        while period < max(tuning.PERIOD_RTTS * self.rtt.min_rtt, tuning.PERIOD_TARGETS * cost):
            period *= 2
        return now // period > self._rtt_probed_at // period

    def on_rtt_probed(self, queue: float, now: float) -> None:
        """Take the queue that remained while none of it was ours. Unless it is a rival's, the min RTT may now age."""
        self._rtt_probed_at = now
        own_packets = 2 * PACKET / self.rate if self.rate else 0  # on a slow link, their time on it looks like a queue
        self.cross_traffic.on_probe(queue, self.target + own_packets, self.link_loss.tally.rate)
        if not self.cross_traffic.rival:
            self.cubic = None
            self.cross_traffic.on_min_rtt_rose(self.rtt.age())

    def _update_rate(self, feedback: Feedback) -> None:
        delivery = self.delivery
        waited = max(self.delays.queue - self.cross_traffic.queue, 0)
        if self.app_limited:  # its gaps count in full, or it would be credited with a rate that it never tried
            delivery.hold(feedback.sent_at)
            waited = math.inf
        smoothing = max(min(tuning.SPAN_TARGETS * self.target, tuning.MAX_SPAN), 2 * self.even_target)
        delivery.add(feedback, self.path_rtt + smoothing, self.rtt.min_rtt + self.even_target, waited)
        rate = delivery.rate
        if self.uneven and not self.app_limited:
            rate = delivery.forecast.after(rate)
            if self.ceiling.overflowed:  # as it will in each stall, which must not pass for a higher rate
                rate *= self.admitted
        self.rate = min(rate, self.ceiling.window / self.path_rtt)

    def _update_target(self) -> None:
        self.even_target = even_target(self.rate * (1 - self.loss.tally.rate) / self.share)
        extra = reserve(self.delivery, self.rtt.min_rtt)
        self.target, self.uneven = math.hypot(self.even_target, extra), extra > tuning.UNEVEN * self.even_target
        # An uneven link starves without its reserve, so it takes a second overflow to cut that short.
        if not (self.ceiling.confirmed if self.uneven else self.ceiling.overflowed or self.loss.tally.lost):
            return
        # Any loss may mean a full buffer. A lossy link's proves less, so it shortens only a target that is long.
        proven = self.ceiling.overflowed or self.link_loss.tally.rate < tuning.LOSSY / 2
        least = 0 if proven else min(self.target, tuning.SHALLOW)
        self.target = max(fitted(self.target, self.buffer - self.cross_traffic.queue, self.rate), least)

    def _follow_round(self, feedback: Feedback) -> Round | None:
        finished = self._round
        if finished and not finished.add(feedback, self.delays.queue, app_limited=self.app_limited):
            return None
        self._round = Round(feedback)
        if finished:
            self.queue, self.full_rtt = finished.queue, max(self.full_rtt, self.rtt.min_rtt + finished.queue)
            self.cross_traffic.on_round(finished.queue)
            self.ceiling.on_round(finished.fates.sent)
        return finished

"""The default mode's congestion control, which docs/congestion.md explains.

    window = delivery rate x (base RTT + target)

That is Vegas's fixed point: the flow's own backlog waits `target` seconds at the bottleneck. The phase says when
something else sets the window for a while.
"""

import math

from tcpnc_udp.control import vegas
from tcpnc_udp.control.ceiling import IN_RUNS, TOLERANCE, Ceiling
from tcpnc_udp.control.contest import Contest
from tcpnc_udp.control.controller import Controller, Metrics
from tcpnc_udp.control.delays import Delays
from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.drains import Drains
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.phase import Event, Phase, after
from tcpnc_udp.control.rounds import Round, Stretch
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.slow_start import SlowStart
from tcpnc_udp.control.units import PACKET

MIN_FLIGHT = 2 * PACKET  # a smaller window is kept by pacing alone
MIN_TRIAL_RATE = 3 * PACKET  # in a second
START_PACE = 2.0  # windows in a round trip
CEILING_PACE = 1.05  # ceilings in a round trip
SLOWEST_PACE = 0.25  # of the delivery rate
HOLDING_PACE = 0.92  # of the delivery rate. At the full rate, a burst would stay in the queue to the end of a drain
STEERING, QUICKEST_STEERING = 0.7, 0.12  # of a round trip: the time in which pacing brings the flight to the window
RESERVE_HASTE = 3  # times the reserve, by which that time is cut
IN_USE = 0.4  # of the window: a smaller flight does not test the path, whatever holds it back
LIGHT_MEMORY = 2.0  # seconds for which a flow that has long had room counts as light after its last pause
LATE_ACK_COST = 0.25  # a drain lasts until its ACKs come, and costs this much of their wait
MAX_CONTEST_LOSS = 0.03  # loss-based flows cannot fill a queue on a link that loses more
ROUTE_ROUNDS = 8  # in a row with no queue of ours: the foreign delay is then a longer route, and no crowd
CONTENT = 0.7  # of the target. A shorter queue that does not grow with the window may be a full one
MIN_RIVAL_PACKETS = 2  # a shorter queue may be our own packets' time on the link


class Congestion(Controller):
    def __init__(self, rtt: RttEstimate, loss: LossEstimate, now: float) -> None:
        self._rtt, self._loss = rtt, loss
        self.restart(now)

    def restart(self, now: float) -> None:
        self.phase, rtt = Phase.START, self._rtt
        self._delays, self._delivery = Delays(rtt.smoothed), Delivery()
        self._start, self._drains, self._ceiling = SlowStart(), Drains(now), Ceiling()
        self._contest: Contest | None = None
        self._round: Round | None = None
        self._rounds_in_phase = self._empty_rounds = 0
        self._window = self._start.window
        self._target = vegas.Target(self._window / rtt.smoothed)
        self._queue = 0.0  # the shortest of the last round
        self._roomy = False  # the buffer had room in the last round, or in the last before this drain
        self._flight = 0.0  # bytes on the way out, as of the last ACK
        self._heard_at = self._pushed_at = self._light_until = now
        self._emptied_at = math.inf  # when a drain had taken our backlog out

    @property
    def window_bytes(self) -> float:
        return self._window

    @property
    def delivery_rate(self) -> float:
        return (self._delivery.rate or self._window / self._delays.base) * (1 - self._loss.tally.rate)

    @property
    def smooth(self) -> bool:
        ceiling = self._ceiling
        return ceiling.backlog < vegas.SAFE_TARGET * self._delivery.rate or (
            ceiling.window < math.inf and not self._target.uneven
        )

    def metrics(self) -> Metrics:
        return Metrics(
            self.phase.value, self._window, self._target.seconds, self._queue, self.pacing_rate(self._heard_at)
        )

    def pacing_rate(self, now: float) -> float:
        """The delivery rate, plus what soon brings the flight to the window."""
        base, rate = self._delays.base, self._delivery.rate
        if self.phase is Phase.START:
            return START_PACE * self._window / base
        rate = min(rate, self._ceiling.window / (base + self._queue))
        # Quick steering makes flows that share a queue swing, but a reserve must be refilled before the next surge.
        target = self._target.seconds
        even = min(target, self._target.even)
        calm = STEERING * (base + even) - RESERVE_HASTE * (target - even)
        steering = max(calm, QUICKEST_STEERING * (base + target), MIN_FLIGHT / self._delivery.rate)
        if now < self._heard_at + steering:
            # A flow keeps about a packet beyond its window. Paths that stand for one flow must share that.
            rate += (self._window - self._flight - (1 - self.share) * PACKET) / steering
        if self._holding_back:
            rate = min(rate, max(self._window / base, HOLDING_PACE * self._delivery.rate))
        return min(max(rate, SLOWEST_PACE * self._delivery.rate), CEILING_PACE * self._ceiling.window / base)

    def flight_limit(self, silence: float) -> float:
        """The rate does the steering. This stops a sender that has heard nothing for longer than is usual."""
        if self.phase is Phase.START:
            return self._window
        wait = self._delays.usual_return_wait
        if self.phase is Phase.DRAIN and self._emptied_at == math.inf:
            return self._window + self._delivery.rate * wait
        return max(self._window, MIN_FLIGHT) + self._delivery.rate * (wait + vegas.SCHEDULING_DELAY) + silence

    def on_idle(self, now: float) -> None:
        self._light_until = now + min((now - self._pushed_at) / 2, LIGHT_MEMORY)
        self._delivery.note_slack(max(now + self._delays.base, self._light_until))
        if self._round:
            self._round.idled = True

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        if self._contest and fates.lost:
            self._contest.on_loss(sent_at, now)
        if self.phase is not Phase.START and sent_at < self._delivery.restarted_at:
            return  # that overshoot has been answered
        if self._round:
            self._round.fates.add(fates)
        if self.phase is Phase.START:
            self._start.on_fates(fates)
        if self.phase is Phase.DRAIN and self._emptied_at <= sent_at < self._emptied_at + self._delays.base:
            self._ceiling.learn(fates)
        if self.phase is Phase.TRIAL and self._ceiling.on_trial_fates(fates, sent_at - self._delivery.restarted_at):
            if share := self._ceiling.end_trial():
                self._begin_trial(share * self._window / (self._delays.base + self._drains.foreign), Stretch(), now)
            else:
                if not self._ceiling.overflowed:  # so go back to the rate before it
                    self._delivery.restart(self._ceiling.through / (1 - self._ceiling.usual.rate), now)
                self._on(Event.TRIAL_ENDED)

    def on_feedback(self, feedback: Feedback) -> None:
        now = self._heard_at = feedback.now
        self._measure(feedback)
        self._follow_phase(feedback)
        if self._round is None or self._round.add(feedback, self._delays.queue):
            if self._round:
                self._end_round(self._round, now)
            self._round = Round(now, feedback.arrived_at)
        self._target.update(self.delivery_rate / self.share, self._delays.base, self._delivery)
        if self.phase is not Phase.START and (self._ceiling.overflowed or self._loss.tally.lost):
            self._target.fit(self._ceiling, self._delivery.rate)
        self._window = self._choose_window()

    def _measure(self, feedback: Feedback) -> None:
        delays, delivery = self._delays, self._delivery
        if delays.add(feedback):
            self._rtt.min_rtt = max(self._rtt.min_rtt, min(delays.base, self._rtt.smoothed))
        if self.phase is not Phase.START and feedback.in_flight + feedback.passed < IN_USE * self._window:
            self.on_idle(feedback.now)
        # Where the queue is empty the link was not the limit, so a lower rate only shows a pause of ours.
        idle_below = vegas.OVER if self._holding_back else 0 if self._target.uneven else vegas.EMPTY
        if delays.queue < self._drains.foreign + idle_below * self._target.seconds:
            delivery.note_slack(feedback.now if self._holding_back else feedback.sent_at)
        span = delays.base + self._drains.foreign + self._target.span(delivery.lateness)
        delivery.add(feedback, span, delays.base + self._target.even, uneven=self._target.uneven)
        self._flight = max(feedback.in_flight - delivery.rate * delays.return_wait, 0)

    def _follow_phase(self, feedback: Feedback) -> None:
        now, delays, drains = feedback.now, self._delays, self._drains
        if self.phase is Phase.START:
            if self._start.on_feedback(feedback, delays.queue, delays.base, self._loss.tally.rate):
                self._delivery.restart(self._start.rate, now)
                self._ceiling.learn(self._start.unqueued)  # the buffer has room for a queue, so none of them overflowed
                self._on(Event.QUEUE_STOOD)
        elif self.phase is not Phase.DRAIN:
            if not feedback.after_loss:
                drains.on_sample(delays.queue, self._target.seconds, feedback.sent_at)
            reserve = self._target.seconds if self._target.uneven else delays.usual_return_wait * LATE_ACK_COST
            if not drains.is_due(now, delays.base, reserve, PACKET / self._delivery.rate):
                return
            if self._on(Event.DRAIN_DUE):
                drains.begin(now)
                self._emptied_at, self._round = now if self._light else math.inf, None
            else:  # a trial has no backlog either
                drains.skip(now)
        elif self._emptied_at == math.inf:  # its rounds count from when our backlog is out
            self._round = None
            out = self._flight <= self._window + self._delivery.rate * self._target.even * vegas.EMPTY
            if out or feedback.sent_at > drains.began_at + self._rtt.smoothed:
                self._emptied_at = now

    def _end_round(self, finished: Round, now: float) -> None:
        drains, ceiling, target, queue = self._drains, self._ceiling, self._target.seconds, finished.shortest_queue
        queue_before, self._queue = self._queue, queue
        self._rounds_in_phase += 1
        if not finished.idled and now > self._light_until:
            self._pushed_at = now
        packet_time = PACKET / max(self.delivery_rate, PACKET)
        self._watch_loss(finished, packet_time, now)
        match self.phase:
            case Phase.START if self._start.on_round(finished):
                self._begin_trial(self._start.rate, finished, now)
            case Phase.STEADY:
                drains.on_round(queue, target, now, uneven=self._target.uneven)
                empty = queue < drains.foreign + vegas.EMPTY * target and not finished.idled
                self._empty_rounds = self._empty_rounds + 1 if empty else 0
                if self._empty_rounds > 1 and not self._target.uneven:
                    self._delivery.note_climb()
            case Phase.DRAIN if self._rounds_in_phase > 1:  # the packets of its first round are back
                self._delays.lengthen(drains.end(min(queue_before, queue), target, self._delivery.lateness, now))
                drains.contested &= (
                    ceiling.usual.rate < MAX_CONTEST_LOSS and drains.rival_queue > MIN_RIVAL_PACKETS * packet_time
                )
                self._contest = (self._contest or Contest(self._window, now)) if drains.contested else None
                self._on(Event.FOUND_RIVAL if drains.contested else Event.FOUND_ALONE)
            case Phase.CONTEST if self._contest and not finished.idled:
                drains.on_round(queue, target, now, uneven=False)
                self._contest.on_round(queue, drains.rival_queue + self._target.even, self.share, now)

    def _watch_loss(self, finished: Round, packet_time: float, now: float) -> None:
        """Learn the link's own loss from a round that cannot have overflowed, and try a rise above it."""
        ceiling, target, queue = self._ceiling, self._target, finished.shortest_queue
        steady, draining = self.phase is Phase.STEADY, self.phase is Phase.DRAIN
        room = ceiling.has_room(finished, packet_time) and steady
        stands = steady and queue > vegas.EMPTY * target.even and not target.uneven
        if not draining:
            self._roomy = room and stands and queue > CONTENT * target.seconds
        # An uneven link's longest queue comes of a stall and proves little, but its overflows come in runs.
        if room and (self._roomy or (target.uneven and finished.fates.dispersion < IN_RUNS)):
            ceiling.learn(finished.fates)
        if steady or draining:
            yielding = self._roomy or queue > self._drains.foreign + vegas.OVER * target.seconds
            if (rate := ceiling.on_round(finished, yielding=yielding, queue_stands=stands or draining)) is not None:
                self._begin_trial(rate, finished, now)

    def _choose_window(self) -> float:
        base, rate, ceiling = self._delays.base, self._delivery.rate, self._ceiling
        path = base + self._drains.foreign
        target = self._target
        if self.phase is Phase.START:
            return self._start.window
        if self.phase is Phase.TRIAL:
            return min(rate * path, ceiling.window)
        if self.phase is not Phase.STEADY or target.uneven:  # loss above the usual never met the queue
            rate = min(rate, self.delivery_rate / (1 - ceiling.usual.rate))
        if self.phase is Phase.STEADY:
            return min(rate * (base + self._steady_queue()), ceiling.window)
        if self._holding_back:  # the base itself may hide a queue
            return min(rate * max(base - target.even, base / 2), ceiling.window)
        return max(min(rate * (path + target.seconds), ceiling.window), self._contest.window if self._contest else 0)

    def _steady_queue(self) -> float:
        """Others' queue and ours. Flows that each add a target to what the others left would overflow the buffer."""
        foreign, target = self._drains.foreign, self._target.seconds
        wanted = foreign + vegas.probing(target, self._delays.base, self._empty_rounds)
        standing = self._queue > vegas.EMPTY * target and self._empty_rounds < ROUTE_ROUNDS
        if standing and self._loss.tally.rate > TOLERANCE:
            return min(wanted, max(foreign, vegas.brim(target, self._ceiling.longest_queue)))
        return wanted

    @property
    def _holding_back(self) -> bool:
        return self.phase is Phase.TRIAL or (self.phase is Phase.DRAIN and not (self._rounds_in_phase or self._light))

    @property
    def _light(self) -> bool:
        """The application sets the rate, so there is no backlog to drain and a slump should not lower the window."""
        return self._heard_at + self._delays.base < self._light_until

    def _begin_trial(self, delivered: float, lossy: Stretch, now: float) -> None:
        rate = max(delivered, MIN_TRIAL_RATE)
        self._on(Event.LOSS_ROSE)
        self._delivery.restart(rate / (1 - self._ceiling.usual.rate), now)
        self._ceiling.begin_trial(rate, self._delays.base + self._drains.foreign, lossy)

    def _on(self, event: Event) -> bool:
        """Say whether the event changed the phase."""
        before, self.phase = self.phase, after(self.phase, event)
        if self.phase is not before:
            self._rounds_in_phase = 0
        return self.phase is not before

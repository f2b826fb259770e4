"""Finds the path's rate by multiplying the window, until a queue stands or delivery stops growing."""

from tcpnc_udp.control import tuning
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.phase import Name, Phase
from tcpnc_udp.control.rounds import Round
from tcpnc_udp.control.target import even_target
from tcpnc_udp.control.units import PACKET


class Startup(Phase):
    def __init__(self, model: PathModel, now: float) -> None:
        super().__init__(model, now)
        self._window = float(tuning.INITIAL_WINDOW * PACKET)
        self._in_use = False  # half of it at least
        self._queued: list[Feedback] = []  # the latest samples, for as long as each has met a queue
        self._best_goodput, self._flat_rounds = 0.0, 0
        self._unqueued = Tally()  # the fates of packets that met no queue

    def window(self) -> float:
        return self._window

    def pacing_rate(self, window: float, silent_for: float) -> float:
        return 2 * window / self._model.rtt.min_rtt

    def flight_limit(self, window: float, silence: float) -> float:
        return window

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        if not self._queued:
            self._unqueued.add(fates, tuning.LINK_LOSS_MEMORY)

    def on_feedback(self, feedback: Feedback) -> Name | None:
        model, queued = self._model, self._queued
        self._in_use = 2 * (feedback.in_flight + feedback.passed) >= self._window
        if not self._in_use:
            queued.clear()
            if model.app_limited:  # delivery has stopped growing for want of data, not of room
                self._flat_rounds = 0
            if model.probe_rtt_due(feedback.now):  # with no queue of ours, there is nothing to drain
                model.on_rtt_probed(0, feedback.now)
            return None
        target = even_target(self._window / model.rtt.min_rtt)
        if model.delays.queue < target:
            queued.clear()
        elif queued or not feedback.after_loss:
            queued.append(feedback)
        if model.delays.queue < 2 * target and len(queued) <= 2:
            self._grow(feedback.passed)
        stood_for = feedback.arrived_at - queued[0].arrived_at if len(queued) > tuning.MIN_SAMPLES else 0
        # Jitter and our own bursts pass within a round trip. A light sender may also have met a short stall.
        patience = max(model.rtt.min_rtt, tuning.STALL if model.app_limited else 0)
        if stood_for <= max(target, patience):
            return None
        model.full_rtt = max(model.full_rtt, model.rtt.min_rtt + model.delays.queue)
        model.link_loss.learn(self._unqueued)  # the buffer has room for a queue, so none of them overflowed
        model.restart(self._bottleneck_rate(stood_for), feedback.now)
        return Name.STEADY

    def on_round(self, finished: Round, now: float) -> Name | None:
        """A shallow buffer or a policer has no room for a queue, and drops packets instead."""
        link_loss = self._model.link_loss
        link_loss.suspect.extend(finished)
        if self._in_use and finished.fates.lost:
            self._flat_rounds = self._flat_rounds + 1 if finished.goodput < tuning.PLATEAU * self._best_goodput else 0
            self._best_goodput = max(self._best_goodput, finished.goodput)
        fates = link_loss.suspect.fates
        flood = fates.rate > 1 / 2  # even a light sender's bursts can be one
        if self._flat_rounds >= 2 or (flood and fates.lost >= tuning.MIN_PROBE_PACKETS):
            return Name.PROBE_LOSS
        if not flood:
            link_loss.take_suspect()
        return None

    def _grow(self, acknowledged: float) -> None:
        model = self._model
        small = self._window < min(tuning.SMALL_WINDOW * PACKET, tuning.SMALL_RATE * model.rtt.min_rtt)
        growth = tuning.SMALL_GROWTH if small else 2
        self._window += (growth - 1) * acknowledged * (1 - model.loss.tally.rate)

    def _bottleneck_rate(self, duration: float) -> float:
        """The queued packets left a busy bottleneck back to back, so their spacing is its rate."""
        passed = sum(sample.passed for sample in self._queued[1:])
        return min(passed / duration, self.pacing_rate(self._window, 0))

"""Takes our packets out of the queue for a round trip, to see what delay remains."""

import math

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.phase import Name, Phase
from tcpnc_udp.control.units import PACKET


class ProbeRtt(Phase):
    def __init__(self, model: PathModel, now: float) -> None:
        super().__init__(model, now)
        self._began_at = now
        self._holding = not model.app_limited  # or there is nothing to take out
        self._hold_until = math.inf if self._holding else now + model.rtt.min_rtt  # infinite until the queue is out
        self._queue = math.inf  # the shortest so far

    def window(self) -> float:
        model = self._model
        if not self._holding:
            return max(super().window() * model.admitted, model.cubic.window) if model.cubic else super().window()
        # The min RTT may itself hide a queue, above all a latecomer's, so go below it. That idles the link meanwhile.
        min_rtt, depth = model.rtt.min_rtt, model.even_target / (2 if model.cross_traffic.well_probed else 1)
        return model.rate * model.admitted * max(min_rtt - depth, min_rtt / 2)

    def pacing_rate(self, window: float, silent_for: float) -> float:
        """At the full rate, a burst would stay in the queue to the end of the probe."""
        rate = super().pacing_rate(window, silent_for)
        return min(rate, window / self._model.rtt.min_rtt) if self._holding else rate

    def flight_limit(self, window: float, silence: float) -> float:
        """Until the queue is out, allow for no silence, unless losses come in runs and would stop the flow."""
        model = self._model
        if self._hold_until == math.inf and model.loss.tally.dispersion < 2:
            return window + model.rate * model.delays.usual_return_wait
        return super().flight_limit(window, silence)

    def on_feedback(self, feedback: Feedback) -> Name | None:
        model, now = self._model, feedback.now
        self._queue = min(self._queue, model.delays.queue)
        if self._hold_until == math.inf:
            out = model.flight <= self.window() + PACKET
            if out or feedback.sent_at > self._began_at + model.rtt.smoothed:
                self._hold_until = now + model.rtt.min_rtt
        if self._holding and model.own_part(model.delays.queue) < 1:
            model.delivery.hold(now)
        self._holding &= now < self._hold_until
        if feedback.sent_at < self._hold_until:
            return None
        by_chance = model.uneven and self._queue < model.target  # such a link makes even a lone packet wait
        model.on_rtt_probed(0 if by_chance else self._queue, now)
        return Name.COMPETE if model.cross_traffic.rival else Name.STEADY

"""The default mode's congestion control, which docs/congestion.md explains.

    window = delivery rate x (min RTT + target)

That is Vegas's fixed point: the flow's own backlog waits `target` seconds at the bottleneck. The model holds all that
is known of the path. The phase reads it to set the window and the pace, and names the phase that follows.
"""

from tcpnc_udp.control import tuning
from tcpnc_udp.control.controller import Controller, Metrics
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.compete import Compete
from tcpnc_udp.control.phases.phase import Name, Phase
from tcpnc_udp.control.phases.probe_loss import ProbeLoss
from tcpnc_udp.control.phases.probe_rtt import ProbeRtt
from tcpnc_udp.control.phases.startup import Startup
from tcpnc_udp.control.phases.steady import Steady
from tcpnc_udp.control.rtt import RttEstimate

PHASES: dict[Name, type[Phase]] = {
    Name.STARTUP: Startup,
    Name.STEADY: Steady,
    Name.PROBE_RTT: ProbeRtt,
    Name.PROBE_LOSS: ProbeLoss,
    Name.COMPETE: Compete,
}


class Congestion(Controller):
    def __init__(self, rtt: RttEstimate, loss: LossEstimate, now: float) -> None:
        self._rtt, self._loss = rtt, loss
        self.restart(now)

    def restart(self, now: float) -> None:
        self._model = PathModel(self._rtt, self._loss, now)
        self._enter(Name.STARTUP, now)
        self._window, self._heard_at = self._phase.window(), now

    @property
    def window_bytes(self) -> float:
        return self._window

    @property
    def delivery_rate(self) -> float:
        return (self._model.rate or self._window / self._rtt.min_rtt) * (1 - self._loss.tally.rate)

    @property
    def smooth(self) -> bool:
        return self._model.ceiling.overflowed and self._model.buffer < tuning.SHALLOW

    def metrics(self) -> Metrics:
        model = self._model
        return Metrics(self._name.value, self._window, model.target, model.queue, self.pacing_rate(self._heard_at))

    def pacing_rate(self, now: float) -> float:
        return self._phase.pacing_rate(self._window, now - self._heard_at)

    def flight_limit(self, silence: float) -> float:
        return self._phase.flight_limit(self._window, silence)

    def on_app_limited(self, now: float) -> None:
        self._model.on_app_limited(now)

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        self._model.on_fates(fates, sent_at)
        self._phase.on_fates(fates, sent_at, now)

    def on_feedback(self, feedback: Feedback) -> None:
        now = self._heard_at = feedback.now
        finished = self._model.on_feedback(feedback, self.share)
        following = self._phase.on_round(finished, now) if finished else None
        if following := following or self._phase.on_feedback(feedback):
            self._enter(following, now)
        self._window = self._phase.window()

    def _enter(self, name: Name, now: float) -> None:
        self._name, self._phase = name, PHASES[name](self._model, now)

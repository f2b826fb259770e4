"""Keeps a target's worth of our packets in the bottleneck's queue, and watches for loss that may be ours."""

from tcpnc_udp.control import tuning
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.phase import Name, Phase
from tcpnc_udp.control.rounds import Round


class Steady(Phase):
    def __init__(self, model: PathModel, now: float) -> None:
        super().__init__(model, now)
        self._boost = 0.0  # seconds beyond the target
        self._empty_rounds = -1  # in a row. The packets of the first round left in the phase before
        self._drained = False  # the queue has run empty by itself since the last probe

    def window(self) -> float:
        return self._model.window(self._model.target + self._boost)

    def on_feedback(self, feedback: Feedback) -> Name | None:
        if not self._model.probe_rtt_due(feedback.now):
            return None
        if not self._drained:
            return Name.PROBE_RTT
        self._drained = False
        self._model.on_rtt_probed(0, feedback.now)
        return None

    def on_round(self, finished: Round, now: float) -> Name | None:
        model = self._model
        empty = model.own_part(finished.queue) < tuning.EMPTY
        self._update_boost(empty=empty)
        self._drained |= model.uneven and finished.queue < tuning.EMPTY * model.even_target
        if not model.ceiling.overflowed and model.link_loss.excess < 2:  # a full buffer does not move either
            model.cross_traffic.watch_route(finished.queue, model.even_target, model.delivery.rate)
        if finished.app_limited and model.own_part(finished.queue) < 1:
            return None
        return self._watch_loss(finished, empty=empty)

    def _update_boost(self, *, empty: bool) -> None:
        """While the queue stays empty the capacity may be far away, so the queue that we aim for doubles each round."""
        model = self._model
        self._empty_rounds = self._empty_rounds + 1 if empty else 0
        most = tuning.MAX_BOOST * (model.rtt.min_rtt + model.even_target)
        self._boost = min(2 * self._boost + model.target, most) if self._empty_rounds > 1 else 0
        if self._boost and not model.uneven:
            model.delivery.forecast.on_climb(model.delivery.rate)

    def _watch_loss(self, finished: Round, *, empty: bool) -> Name | None:
        model = self._model
        # A policer drops with an empty queue, and an uneven link's longest queue comes of a stall and proves nothing.
        telling = not (empty or model.uneven or model.ceiling.overflowed)
        room = max(finished.queue, finished.peak_queue) < tuning.FILL * model.buffer
        model.link_loss.on_round(finished, buffer_had_room=telling and room)
        if not model.link_loss.in_doubt:
            return None
        # An uneven link would not hold still for a probe. But it overflows in runs, and behind a long queue.
        in_runs = model.link_loss.suspect.fates.dispersion > 2
        if model.uneven and in_runs and finished.peak_queue > model.target / 2:
            model.link_loss.take_suspect()
            model.ceiling.on_overflow(tuning.BETA * max(model.flight, model.window(0)))
            return None
        return Name.PROBE_LOSS

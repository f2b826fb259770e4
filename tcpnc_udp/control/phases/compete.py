"""Holds a share of the link against a rival that fills the buffer until it overflows.

Vegas alone gives way to one without end. So take back what was given up, and from then on keep the window that CUBIC
would, but never much more queue than the rival's: competing with nobody cannot fill the buffer.
"""

from tcpnc_udp.control import tuning
from tcpnc_udp.control.cubic import Cubic
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.phase import Name, Phase
from tcpnc_udp.control.rounds import Round


class Compete(Phase):
    def __init__(self, model: PathModel, now: float) -> None:
        super().__init__(model, now)
        self._cubic = model.cubic = model.cubic or Cubic(super().window(), now, tuning.BETA)

    def window(self) -> float:
        """The rate counts lost packets, so at a full buffer a window of all of it would grow on its own overflow."""
        return max(super().window() * self._model.admitted, self._cubic.window)

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        if fates.lost:
            self._cubic.on_loss(sent_at, now)

    def on_feedback(self, feedback: Feedback) -> Name | None:
        return Name.PROBE_RTT if self._model.probe_rtt_due(feedback.now) else None

    def on_round(self, finished: Round, now: float) -> Name | None:
        model, cubic = self._model, self._cubic
        if finished.app_limited:
            return None
        rival_queue = model.cross_traffic.longest_queue + model.even_target
        most = rival_queue * (1 + (tuning.MAX_RIVAL_QUEUES - 1) * model.share)
        if finished.queue > 2 * most:
            cubic.restart_at(cubic.window * tuning.BETA, now)
        elif finished.queue > most:
            cubic.restart_at(cubic.window, now)
        elif cubic.cuts < 2:  # the first may come of a queue that was already full
            cubic.restart_at(cubic.window * tuning.RECLAIM_GROWTH, now)
        else:
            cubic.on_round(now)
        return None

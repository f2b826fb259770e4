"""Sends less than was getting through, to see what loss remains.

A shallow buffer or a policer drops packets with little delay to warn us, and repairs would then flood it (RFC 9265).
Whatever loss remains in the probe is the link's own. The rest was overflow, and sets a ceiling.
"""

import math

from tcpnc_udp.control import tuning
from tcpnc_udp.control.delivery import MIN_RATE
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.phase import Name, Phase


class ProbeLoss(Phase):
    def __init__(self, model: PathModel, now: float) -> None:
        super().__init__(model, now)
        self._suspect = model.link_loss.take_suspect()
        self._repeated = False
        # An uneven link may have stalled while the suspicion grew, and be delivering far more by now.
        delivering = model.rate * (1 - model.loss.tally.rate) if model.uneven else 0
        self._goodput_before = max(self._suspect.goodput, delivering)
        self._begin(self._goodput_before, now)

    def window(self) -> float:
        return self._rate * self._model.path_rtt

    def pacing_rate(self, window: float, silent_for: float) -> float:
        return min(self._rate, super().pacing_rate(window, silent_for))

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        if sent_at >= self._began_at:
            self._fates.add(fates)

    def on_feedback(self, feedback: Feedback) -> Name | None:
        model, suspect = self._model, self._suspect
        if not self._can_tell(feedback.sent_at - self._began_at):
            return None
        if model.link_loss.is_flood(self._fates) and not self._repeated:  # a policer's bucket flatters goodput at first
            suspect.fates, self._repeated = self._fates, True
            self._begin(self._rate * (1 - self._fates.rate), feedback.now)
            return None
        overflow = model.link_loss.on_probe(self._fates, suspect.fates)
        rate = (self._goodput if overflow else self._goodput_before) / model.link_loss.tally.arriving
        if overflow:
            model.full_rtt = model.rtt.min_rtt + suspect.queue
            model.ceiling.on_overflow(rate * (model.path_rtt + tuning.FILL * suspect.queue))
        model.restart(rate, feedback.now)
        return Name.STEADY

    def _begin(self, goodput: float, now: float) -> None:
        self._goodput = max(goodput, 2 * MIN_RATE)
        # Allow for only half of the link loss, in case some of that was ours too.
        self._rate = tuning.PROBE_LOSS_GAIN * self._goodput / math.sqrt(self._model.link_loss.tally.arriving)
        self._began_at, self._fates = now, Tally()
        self._model.restart(self._rate, now)

    def _can_tell(self, lasted: float) -> bool:
        """As many packets as raised the suspicion can settle it, and fewer do if the loss has plainly gone."""
        fates, suspect = self._fates, self._suspect.fates
        if self._model.link_loss.is_flood(fates) and fates.runs < tuning.MIN_SAMPLES:
            return False  # a fade or two can take most of a few packets
        patience = tuning.PROBE_RTT_PERIOD * suspect.dispersion  # losses that come in runs take longer to count
        enough = fates.sent >= min(suspect.sent, tuning.MAX_PROBE_PACKETS) or lasted > patience
        gone = fates.sigmas_above(suspect) < -tuning.LOSS_SIGMAS
        return fates.sent >= tuning.MIN_PROBE_PACKETS and (enough or gone)

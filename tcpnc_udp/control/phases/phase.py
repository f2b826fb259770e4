"""What the phases have in common. Each overrides only the part of the law that it does differently."""

from enum import StrEnum

from tcpnc_udp.control import tuning
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.rounds import Round
from tcpnc_udp.control.units import PACKET

MIN_FLIGHT = 2 * PACKET  # a smaller window is kept by pacing alone


class Name(StrEnum):
    """The values are those of statistics and traces."""

    STARTUP = "start"
    STEADY = "steady"
    PROBE_RTT = "drain"
    PROBE_LOSS = "trial"
    COMPETE = "contest"


class Phase:
    """`on_feedback` and `on_round` give the phase that follows, or None to stay."""

    def __init__(self, model: PathModel, now: float) -> None:
        self._model = model

    def window(self) -> float:
        return self._model.window(self._model.target)

    def pacing_rate(self, window: float, silent_for: float) -> float:
        """The delivery rate, plus what soon brings the flight to the window."""
        model = self._model
        rate = model.rate
        steering = tuning.STEERING * (model.rtt.min_rtt + model.even_target)
        if model.uneven:  # the reserve must be refilled before the next surge
            steering /= 2
        steering = max(steering, MIN_FLIGHT / rate)
        if silent_for < steering:
            # A flow keeps about a packet beyond its window. Paths that stand for one flow must share that.
            rate += (window - model.flight - (1 - model.share) * PACKET) / steering
        return min(max(rate, tuning.SLOWEST_PACE * model.rate), model.ceiling.window / model.rtt.min_rtt)

    def flight_limit(self, window: float, silence: float) -> float:
        """The pace does the steering. This stops a sender that has heard nothing for longer than is usual."""
        wait = self._model.delays.usual_return_wait + tuning.SCHEDULING_DELAY
        return max(window, MIN_FLIGHT) + self._model.rate * wait + silence

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:
        return None

    def on_feedback(self, feedback: Feedback) -> Name | None:
        return None

    def on_round(self, finished: Round, now: float) -> Name | None:
        return None

"""What a path needs from its congestion control, whichever law is behind it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.rtt import RttEstimate


class Metrics(NamedTuple):
    """A controller's state, for statistics and traces."""

    phase: str
    window: float  # bytes
    target: float  # seconds of queue that the law aims for
    queue: float  # seconds of queue that it last measured
    pacing_rate: float  # bytes a second; infinite if nothing paces


class Controller(ABC):
    """Hears what became of a path's transmissions, and says how fast and how far ahead the next ones may go.

    Bytes are counted as the link does, with all headers. A law overrides the events that it cares about.
    """

    share = 1.0  # of one flow's claim on the bottleneck; n paths through the same one take 1/n each
    lossless = False  # something beneath repairs all loss, so no ACK is urgent and no silence is loss

    @property
    @abstractmethod
    def window_bytes(self) -> float: ...

    @property
    @abstractmethod
    def delivery_rate(self) -> float:
        """Bytes a second that the path is expected to deliver when it is kept busy."""

    @property
    def smooth(self) -> bool:
        """Whether the path drops even short bursts, so that finer pacing is worth its cost."""
        return False

    @abstractmethod
    def metrics(self) -> Metrics: ...

    def pacing_rate(self, now: float) -> float:
        """Bytes a second that may leave now."""
        return math.inf

    def flight_limit(self, silence: float) -> float:
        """Bytes that may be unacknowledged, if chance losses could hide the ACKs of `silence` bytes."""
        return math.inf

    def restart(self, now: float) -> None:  # noqa: B027
        """What has been learned of the path's rate is void."""

    def on_app_limited(self, now: float) -> None:  # noqa: B027
        """The sender has run out of things to send, so the path is not being tested."""

    def on_feedback(self, feedback: Feedback) -> None:  # noqa: B027
        """An ACK told of a new arrival."""

    def on_fates(self, fates: Tally, sent_at: float, now: float) -> None:  # noqa: B027
        """Transmissions, the oldest of which left at `sent_at`, are now known to have arrived or been lost."""


ControllerFactory = Callable[[RttEstimate, LossEstimate, float], Controller]  # the last argument is the time

"""How fast to send through a relay.

Each leg has its own congestion control, so the connection inside need only keep them busy without filling their
buffers. Its round trip cannot tell it how: data that waits for a repair looks just like data that waits in a queue.
So each leg's sender watches its own *backlog*, the bytes that it has not yet sent, and reports any that stands.
"""

import math

from tcpnc_udp.control.controller import Controller, Metrics
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.units import PACKET

MIN_WINDOW, FIRST_WINDOW = 8 * PACKET, 32 * PACKET
GROWTH = 1 / 8  # of the window in each round trip, once a leg has been full
MIN_INTERVAL, INTERVAL_RTTS = 0.4, 4  # long enough to hold a slow repair at an earlier leg, which starves this one
CUSHION_WINDOWS = 3  # a repair that is itself lost stops an earlier leg for about this many round trips
MAX_CUSHION = 128 << 10  # bytes; below the mark at which a relay stops reading, or it would never report


class BacklogGauge:
    """Finds the backlog that never cleared during an interval, as CoDel finds a standing queue."""

    def __init__(self) -> None:
        self._least = 0
        self._ends_at = -math.inf

    def sample(self, backlog: int, now: float) -> bool:
        """Call before each write, when the backlog is at its lowest. Says whether `conclude` is due."""
        self._least = min(self._least, backlog)
        return now >= self._ends_at

    def conclude(self, backlog: int, leg_window: int, rtt: float, now: float) -> int:
        """The bytes that stood beyond a cushion against a longer gap. `rtt` is that of the legs on both sides."""
        excess = self._least - min(CUSHION_WINDOWS * leg_window, MAX_CUSHION)
        self._least, self._ends_at = backlog, now + max(MIN_INTERVAL, INTERVAL_RTTS * rtt)
        return max(excess, 0)


class BacklogWindow(Controller):
    """Grows while it is the limit, and gives up what a leg reports as excess."""

    lossless = True

    def __init__(self, rtt: RttEstimate) -> None:
        self._rtt = rtt
        self._window = float(FIRST_WINDOW)
        self._growth = 1.0
        self._in_flight = 0
        self._cut_at: float | None = None  # until what was sent after the cut is acknowledged

    @property
    def window_bytes(self) -> float:
        return self._window

    @property
    def delivery_rate(self) -> float:
        return self._window / self._rtt.smoothed

    def metrics(self) -> Metrics:
        return Metrics("relayed", self._window, 0.0, 0.0, math.inf)

    def flight_limit(self, silence: float) -> float:
        return self._window

    def on_feedback(self, feedback: Feedback) -> None:
        self._in_flight = feedback.in_flight + feedback.passed
        if self._cut_at is not None and feedback.sent_at >= self._cut_at:
            self._cut_at = None
        if self._cut_at is None and 2 * self._in_flight >= self._window:
            self._window += self._growth * feedback.passed

    def on_excess(self, excess: int, now: float) -> None:
        """Later reports in the same round trip tell of the same backlog."""
        if self._cut_at is None:
            self._window = max(min(self._window, self._in_flight) - excess, MIN_WINDOW)
            self._growth, self._cut_at = GROWTH, now

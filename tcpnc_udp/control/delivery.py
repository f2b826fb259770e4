"""How fast the path delivers, and how unevenly. Both are timed at the receiver, so bunched ACKs distort neither."""

import math
from collections import deque

from tcpnc_udp.control import tuning
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.forecast import Forecast
from tcpnc_udp.control.units import PACKET

MIN_RATE = PACKET  # in a second


class Delivery:
    def __init__(self) -> None:
        self.rate = 0.0  # bytes a second that leave the path, lost ones included
        self.forecast = Forecast(MIN_RATE)
        self.lateness = 0.0  # seconds by which arrivals usually run late
        self._late = 0.0
        self._samples: deque[tuple[float, float, float]] = deque()  # gap, bytes, and when they left
        self._seconds = self._bytes = 0.0  # their sums
        self._restarted_at = math.inf
        self._held_until = -math.inf
        self._last: Feedback | None = None

    def restart(self, rate: float, now: float) -> None:
        """Take this rate, until what is sent from now on has been measured."""
        self.rate = max(rate, MIN_RATE)
        if self._restarted_at == math.inf:
            self.forecast = Forecast(self.rate)
        self._restarted_at = now
        self._samples.clear()
        self._seconds = self._bytes = 0.0

    def hold(self, until: float) -> None:
        """What left before that time did not fill the link, so it may raise the rate but not lower it."""
        self._held_until = max(self._held_until, until)

    def add(self, feedback: Feedback, span: float, horizon: float, waited: float) -> None:
        """The rate is measured over `span` seconds, and arrivals stay late for about `horizon`.

        A link that is slower than the rate makes packets wait. So of any further gap only as much counts as this
        packet has `waited`: for the rest the link had nothing of ours to send.
        """
        last, self._last = self._last, feedback
        if last is None or feedback.sent_at < self._restarted_at:
            return
        gap = max(feedback.arrived_at - last.arrived_at, 0)
        # Late is behind both the rate and our own sending, so neither our queue nor our pauses count.
        expected_gap = max(feedback.passed / self.rate, feedback.sent_at - last.sent_at)
        self._measure_lateness(gap, expected_gap, horizon)
        # A stall and the loss of a whole flight are single events, so neither may fill more than half the span.
        passed = min(feedback.passed, max(self.rate * (2 * gap + span / 2), 2 * PACKET))
        gap = min(gap, passed / self.rate + min(waited, span / 2))
        self._measure_rate(gap, passed, feedback.sent_at, span)
        self.forecast.add(self.rate, gap, span)

    def _measure_lateness(self, gap: float, expected_gap: float, horizon: float) -> None:
        faded = self._late * math.exp(-min(gap / horizon, 1))
        self._late = min(max(faded + gap - tuning.LEEWAY * expected_gap, 0), horizon)
        late = max(self._late - PACKET / 2 / self.rate, 0)  # less comes of taking turns with other flows
        self.lateness += (late - self.lateness) * min(gap, horizon, tuning.UNEVEN_MEMORY) / tuning.UNEVEN_MEMORY

    def _measure_rate(self, gap: float, passed: float, sent_at: float, span: float) -> None:
        samples = self._samples
        samples.append((gap, passed, sent_at))
        self._seconds += gap
        self._bytes += passed
        while len(samples) > tuning.MIN_SAMPLES and self._seconds - samples[0][0] >= span:
            gap, passed, _ = samples.popleft()
            self._seconds -= gap
            self._bytes -= passed
        if self._seconds >= span or (len(samples) > tuning.MIN_SAMPLES and self._seconds > span / 2):
            least = MIN_RATE if samples[0][2] > self._held_until else self.rate
            self.rate = max(self._bytes / self._seconds, least)

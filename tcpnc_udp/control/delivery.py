"""How fast the path delivers, and how unevenly. Both are timed at the receiver, so bunched ACKs distort neither."""

import math
from collections import deque

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.forecast import Forecast
from tcpnc_udp.control.units import PACKET

MIN_RATE = PACKET  # in a second
MIN_SAMPLES = 4
STALL = 0.5  # of the span: a longer gap is a stall, which says nothing of the rate after it
LEEWAY = 1.2  # arrivals may be spaced this much wider and not be late: other flows growing does that
UNEVEN_MEMORY = 4.0  # seconds over which the swing and the lateness are averaged


class Delivery:
    def __init__(self) -> None:
        self.rate = 0.0  # bytes a second that are expected to leave the path, lost ones included
        self.swing = 0.0  # the rate's usual distance from its mean, as a share of that
        self.lateness = 0.0  # seconds by which arrivals usually run late
        self._samples: deque[tuple[float, float, float]] = deque()  # gap, bytes, and when they left
        self._seconds, self._bytes = 0.0, 0.0
        self._late = self._measured = 0.0
        self._forecast = Forecast()
        self.restarted_at, self._slack_until = math.inf, -math.inf
        self._last: Feedback | None = None

    def restart(self, rate: float, now: float) -> None:
        """Take this rate, until what is sent from now on has been measured."""
        self.rate = self._measured = rate
        self._forecast.mean, self.restarted_at = self._forecast.mean or rate, now
        self._samples.clear()
        self._seconds, self._bytes = 0.0, 0.0

    def note_climb(self) -> None:
        """The rate is rising because we send more, so how far it is from its mean says nothing of the link."""
        self._forecast.mean = self._measured

    def note_slack(self, until: float) -> None:
        """What leaves before that time does not try to fill the path, so it may raise the rate but not lower it."""
        self._slack_until = max(self._slack_until, until)

    def add(self, feedback: Feedback, span: float, horizon: float, *, uneven: bool = False) -> None:
        """The rate is measured over `span` seconds, and arrivals stay late for about `horizon`."""
        last, self._last = self._last, feedback
        if last is None or feedback.sent_at < self.restarted_at:
            return
        gap = max(feedback.arrived_at - last.arrived_at, 0)
        # Late is behind both the rate and our own sending, so neither our queue nor our pauses count.
        lag = gap - LEEWAY * max(feedback.passed / self.rate, feedback.sent_at - last.sent_at)
        self._late = min(max(self._late * math.exp(-min(gap / horizon, 1)) + lag, 0), horizon)
        late = max(self._late - PACKET / 2 / self.rate, 0)  # less comes of taking turns with other flows
        self.lateness += (late - self.lateness) * min(gap, horizon, UNEVEN_MEMORY) / UNEVEN_MEMORY
        # A stall and the loss of a whole flight are single events, so neither may fill the span.
        passed = min(feedback.passed, max(self.rate * (2 * gap + STALL * span), 2 * PACKET))
        gap = min(gap, STALL * span + passed / self.rate)
        self._measure(gap, passed, feedback.sent_at, span)
        measured, forecast = self._measured, self._forecast
        forecast.add(measured, gap, span)
        self.rate = forecast.after(measured) if uneven else measured
        self.swing += (abs(measured / forecast.mean - 1) - self.swing) * min(gap / UNEVEN_MEMORY, 1)

    def _measure(self, gap: float, passed: float, sent_at: float, span: float) -> None:
        samples = self._samples
        samples.append((gap, passed, sent_at))
        self._seconds, self._bytes = self._seconds + gap, self._bytes + passed
        while len(samples) > MIN_SAMPLES and self._seconds - samples[0][0] >= span:
            gap, passed, _ = samples.popleft()
            self._seconds, self._bytes = self._seconds - gap, self._bytes - passed
        if self._seconds >= span or (len(samples) > MIN_SAMPLES and self._seconds > STALL * span):
            measured = max(self._bytes / self._seconds, MIN_RATE)
            self._measured = measured if samples[0][2] > self._slack_until else max(self._measured, measured)

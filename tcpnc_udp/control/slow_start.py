"""Finds the path's rate by multiplying the window."""

from collections import deque

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Round
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.control.vegas import even_target

FIRST_WINDOW = 10 * PACKET  # two seconds of a link of 64 kbit/s
SMALL_WINDOW = 128 * PACKET  # below this an overshoot costs little, and the window grows faster
SMALL_RATE = 600_000  # bytes a second; only a long path is in such a hurry
SMALL_GROWTH, GROWTH = 4, 2  # in each round
QUEUED_SAMPLES = 5  # in a row; fewer could be jitter
FAR_OVER = 2  # targets
LIKELY_LOSS = 0.3  # until the ceiling knows better, any more than this is taken for overflow
FLOOD = 0.5  # a round that loses more ends it at once
PLATEAU = 1.2  # a doubled window that delivers less than this much more has hit the capacity
OVERFLOW_SIGMAS = 3
MIN_PLATEAU_PACKETS = 30  # in fewer, one burst of loss would look like a plateau


class SlowStart:
    """Ends when a queue stands, or, where there is no room for one, when delivery stops growing."""

    def __init__(self) -> None:
        self.window = float(FIRST_WINDOW)
        self.rate = 0.0  # the best that has been measured, in bytes a second
        self._queued: deque[Feedback] = deque()
        self._was_flat = False
        self._fates = Tally()  # of the rounds so far
        self.unqueued = Tally()  # the fates of packets that met no queue

    def on_fates(self, fates: Tally) -> None:
        if not self._queued:
            self.unqueued.add(fates)

    def on_feedback(self, feedback: Feedback, queue: float, base: float, loss: float) -> bool:
        """Say whether a queue stands."""
        target = even_target(self.window / base)
        if queue < target:
            self._queued.clear()
        elif self._queued or not feedback.after_loss:
            self._queued.append(feedback)
        if (
            queue < FAR_OVER * target
            and len(self._queued) < 3
            and 2 * (feedback.in_flight + feedback.passed) >= self.window
        ):
            growth = SMALL_GROWTH if self.window < min(SMALL_WINDOW, SMALL_RATE * base) else GROWTH
            self.window += (growth - 1) * feedback.passed * (1 - loss)
        if len(self._queued) < QUEUED_SAMPLES:
            return False
        if (duration := feedback.arrived_at - self._queued[0].arrived_at) <= target:
            return False
        # These packets left a busy bottleneck back to back, so their spacing is its rate.
        self._queued.popleft()
        passed = sum(sample.passed for sample in self._queued) * min(1, (1 - loss) / (1 - LIKELY_LOSS))
        self.rate = min(max(passed, PACKET) / duration, 2 * self.window / base)
        return True

    def on_round(self, finished: Round) -> bool:
        """Say whether delivery has stopped growing."""
        if finished.idled or finished.fates.sent < MIN_PLATEAU_PACKETS:
            return False
        # Random loss makes one round look flat too, but only overflow raises the loss.
        flat = finished.delivery_rate < PLATEAU * self.rate
        over = flat and (self._was_flat or finished.fates.exceeds(self._fates, OVERFLOW_SIGMAS))
        over |= finished.fates.rate > FLOOD
        self.rate, self._was_flat = max(self.rate, finished.delivery_rate), flat
        self._fates.add(finished.fates)
        return over

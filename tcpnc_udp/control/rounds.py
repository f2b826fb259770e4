"""Sums up feedback over one round trip, or several."""

import math

from tcpnc_udp.control import tuning
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally


class Stretch:
    """What happened to the transmissions of some length of time."""

    def __init__(self) -> None:
        self.fates = Tally()
        self.passed = 0  # bytes that left the path, lost ones included
        self.duration = 0.0  # on the receiver's clock, so that bunched ACKs do not distort rates
        self.queue = 0.0  # the longest that stood for a whole round

    @property
    def goodput(self) -> float:
        """Bytes a second that got through."""
        return self.passed * (1 - self.fates.rate) / self.duration if self.duration else 0.0

    def extend(self, later: "Round") -> None:
        self.fates.add(later.fates)
        self.passed += later.passed
        self.duration += later.duration
        self.queue = max(self.queue, min(later.queue, later.peak_queue))


class Round(Stretch):
    """It lasts until a packet that left after its beginning is acknowledged. Its `queue` is its shortest sample."""

    def __init__(self, first: Feedback) -> None:
        super().__init__()
        self.queue = math.inf
        self.peak_queue = 0.0  # of the samples that followed no loss, since the others look too long
        self.app_limited = False  # some of its packets were
        self._first, self._samples = first, 0.0

    def add(self, feedback: Feedback, queue: float, *, app_limited: bool) -> bool:
        """Take a sample, and say whether the round is over."""
        self.duration = max(feedback.arrived_at - self._first.arrived_at, 0)
        self.passed += feedback.passed
        self.app_limited |= app_limited
        self.queue = min(self.queue, queue)
        if feedback.after_loss:
            self._samples += 1 / 2
        else:
            self._samples += 1
            self.peak_queue = max(self.peak_queue, queue)
        return self._samples >= tuning.MIN_SAMPLES and feedback.sent_at >= self._first.now

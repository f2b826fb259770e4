"""Sums up feedback over one round trip."""

import math
from dataclasses import dataclass, field

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally

MIN_SAMPLES = 4  # so that one of them is likely to be free of jitter and of the wait behind a loss
AFTER_LOSS = 0.4  # of a sample, which is all that one behind a loss is worth
MANY_LOST = 30  # packets; a flood must not wait for its few samples


@dataclass(slots=True, kw_only=True)
class Stretch:
    """What happened to the transmissions of some length of time."""

    duration: float = 0.0  # on the receiver's clock, so that bunched ACKs do not distort rates
    passed: int = 0
    fates: Tally = field(default_factory=Tally)
    shortest_queue: float = math.inf
    longest_queue: float = 0.0  # of the samples that followed no loss, since the others look too long
    idled: bool = False  # at some point the sender had nothing to send

    @property
    def delivery_rate(self) -> float:
        return self.passed / max(self.duration, 1e-4) * (1 - self.fates.rate)

    def absorb(self, later: "Stretch") -> None:
        self.duration += later.duration
        self.passed += later.passed
        self.fates.add(later.fates)
        self.shortest_queue = min(self.shortest_queue, later.shortest_queue)
        self.longest_queue = max(self.longest_queue, later.longest_queue)
        self.idled |= later.idled


@dataclass(slots=True)
class Round(Stretch):
    began_at: float
    first_arrival: float
    samples: float = 0

    def add(self, feedback: Feedback, queue: float) -> bool:
        """Take a sample, and say whether the round is over."""
        self.duration = max(feedback.arrived_at - self.first_arrival, 0)
        self.passed += feedback.passed
        self.samples += AFTER_LOSS if feedback.after_loss else 1
        self.shortest_queue = min(self.shortest_queue, queue)
        if not feedback.after_loss:
            self.longest_queue = max(self.longest_queue, queue)
        enough = self.samples >= MIN_SAMPLES or self.fates.lost >= MANY_LOST
        return enough and feedback.sent_at >= self.began_at

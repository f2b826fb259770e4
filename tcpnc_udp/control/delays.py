"""Splits each round-trip time into the min RTT, the queue on the way out and the wait on the way back.

The min RTT is timed on our clock alone. The outward delay needs both clocks, which drift and may stop, so its zero
is pushed along by one invariant: 0 <= queue <= RTT - min RTT.
"""

import math

from tcpnc_udp.control import tuning
from tcpnc_udp.control.feedback import Feedback


class Delays:
    def __init__(self) -> None:
        self.queue = self.return_wait = 0.0  # of the latest sample
        self.usual_return_wait = 0.0  # few ACKs wait longer
        self._zero = -math.inf  # the outward delay through an empty queue
        self._samples = 0

    def clock_jumped(self, feedback: Feedback) -> bool:
        """No queue outlasts its own round trip. If our clock stood still, those across the pause seemed too short."""
        return self._samples > 0 and feedback.delay - self._zero > feedback.rtt

    def add(self, feedback: Feedback, min_rtt: float) -> None:
        excess = max(feedback.rtt - min_rtt, 0)
        self.queue = min(max(feedback.delay - self._zero, 0), excess)
        self._zero = feedback.delay - self.queue
        wait = min(excess - self.queue, self.usual_return_wait + tuning.STALL)
        self._samples = min(self._samples + 1, tuning.RETURN_MEMORY)
        self.usual_return_wait += (tuning.RETURN_SPREAD * wait - self.usual_return_wait) / self._samples
        self.return_wait = min(wait, self.usual_return_wait)

"""Splits each round-trip time into the base, the queue on the way out and the wait on the way back.

The base is timed on our clock alone. The outward delay needs both clocks, which drift and may stop, so its zero
is pushed along by one invariant: 0 <= queue <= RTT - base.
"""

import math

from tcpnc_udp.control.feedback import Feedback

RETURN_MEMORY = 200  # samples
RETURN_SPREAD = 2.2  # times the mean wait; ACKs that return in bunches wait for up to twice that
RETURN_STALL = 0.25  # seconds beyond the usual wait: a stall, in which the way out has probably stopped too


class Delays:
    def __init__(self, rtt_guess: float) -> None:
        self.base = rtt_guess
        self.queue = self.return_wait = 0.0  # of the latest sample
        self.usual_return_wait = 0.0  # few ACKs wait longer
        self._zero = -math.inf  # the outward delay through an empty queue
        self._samples = 0

    def add(self, feedback: Feedback) -> bool:
        """Take a sample, and say whether it showed that a clock had jumped."""
        queue = feedback.delay - self._zero
        # No queue outlasts its own round trip. If our clock stood still, the round trips across that were too short.
        jumped = queue > feedback.rtt
        self.base = feedback.rtt if jumped else min(self.base, feedback.rtt)
        excess = feedback.rtt - self.base
        self.queue = min(max(queue, 0), excess)
        self._zero = feedback.delay - self.queue
        wait = min(excess - self.queue, self.usual_return_wait + RETURN_STALL)
        self._samples = min(self._samples + 1, RETURN_MEMORY)
        self.usual_return_wait += (RETURN_SPREAD * wait - self.usual_return_wait) / self._samples
        self.return_wait = min(wait, self.usual_return_wait)
        return jumped

    def lengthen(self, seconds: float) -> None:
        """That much of the queue has turned out to be part of the route."""
        self.base += seconds
        self._zero += seconds

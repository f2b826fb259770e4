"""Keeps a path's queue within what the latency has room for. On a slow or uneven link the law aims for a longer one."""

from collections import deque

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.datagrams.transit import Transit

MAX_QUEUE = 0.5  # of the latency
NEW_ROUTE = 1.25  # times that: a steady delay so long, which braking has not shortened, is not ours
MIN_FLIGHT = 2 * PACKET


class Brake:
    def __init__(self) -> None:
        self.max_flight = float("inf")  # bytes
        self._transit = Transit()
        self._passed: deque[tuple[float, int]] = deque()  # when each recent ACK's bytes arrived, and how many
        self._passed_bytes = 0

    def on_feedback(self, feedback: Feedback, latency: float) -> None:
        """While the queue is too long, allow in flight only what has lately passed in a round trip with a short one."""
        longest, passed = MAX_QUEUE * latency, self._passed
        passed.append((feedback.arrived_at, feedback.passed))
        self._passed_bytes += feedback.passed
        self._transit.add(feedback.delay, NEW_ROUTE * longest, feedback.now)
        queue = feedback.delay - self._transit.least
        while passed and passed[0][0] < feedback.arrived_at - (feedback.rtt - queue + longest):
            self._passed_bytes -= passed.popleft()[1]
        if not feedback.after_loss or queue <= longest:  # or the delay includes the wait for a later transmission
            self.max_flight = max(self._passed_bytes, MIN_FLIGHT) if queue > longest else float("inf")

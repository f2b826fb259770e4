"""The round-trip time: smoothed as in RFC 6298, and the least of late."""

import math
from collections import deque

from tcpnc_udp.control import tuning

ALPHA, BETA, K = 1 / 8, 1 / 4, 4  # RFC 6298's
TIMER_SLACK = 0.003  # event loops wake a millisecond or two late, at both ends
UNMEASURED_TIMEOUT = 0.25  # the guess from the handshake may include its retries


class RttEstimate:
    def __init__(self, guess: float) -> None:
        self.smoothed = self.min_rtt = guess
        self.variation = BETA * guess
        self.measured = False
        self._minima = deque([math.inf], maxlen=tuning.PROBE_MEMORY + 1)  # between calls of age(), the newest last

    @property
    def longest(self) -> float:
        """Few answers take longer."""
        return self.smoothed + K * self.variation + TIMER_SLACK

    @property
    def timeout(self) -> float:
        """How long an answer can take before its absence means something."""
        timeout = max(self.longest, (1 + ALPHA) * self.smoothed + TIMER_SLACK)
        return timeout if self.measured else min(timeout, UNMEASURED_TIMEOUT)

    def add(self, sample: float) -> None:
        if not self.measured:
            self.smoothed = self.min_rtt = sample
            self.variation, self.measured = BETA * sample, True
        self.variation += BETA * (abs(sample - self.smoothed) - self.variation)
        self.smoothed += ALPHA * (sample - self.smoothed)
        if sample < self._minima[-1]:
            self._minima[-1] = sample
            self.min_rtt = min(self.min_rtt, sample)

    def restart_min(self, sample: float) -> None:
        self.min_rtt = sample
        self._minima.clear()
        self._minima.append(sample)

    def age(self) -> float:
        """Forget the oldest samples, and say by how much min_rtt rose.

        Call it only when some of the latest have met no queue of ours, or that queue would join min_rtt.
        """
        before = self.min_rtt
        if self._minima[-1] < math.inf:
            self._minima.append(math.inf)
            self.min_rtt = min(self._minima)
        return self.min_rtt - before

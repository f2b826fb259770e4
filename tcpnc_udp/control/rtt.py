"""The smoothed round-trip time, as in RFC 6298."""

TIMER_SLACK = 0.003  # event loops wake a millisecond or two late, at both ends
UNMEASURED_TIMEOUT = 0.25  # the guess from the handshake may include its retries


class RttEstimate:
    def __init__(self, guess: float) -> None:
        self.smoothed = self.min_rtt = guess
        self.variation = guess / 4
        self.measured = False

    @property
    def lowest(self) -> float:
        return self.min_rtt

    @property
    def timeout(self) -> float:
        """How long an answer can take before its absence means something."""
        timeout = self.smoothed + max(4 * self.variation, self.smoothed / 8) + TIMER_SLACK
        return timeout if self.measured else min(timeout, UNMEASURED_TIMEOUT)

    def add(self, sample: float) -> None:
        if not self.measured:
            self.smoothed = self.min_rtt = sample
            self.variation, self.measured = sample / 4, True
        self.variation += (abs(sample - self.smoothed) - self.variation) / 4
        self.smoothed += (sample - self.smoothed) / 8
        self.min_rtt = min(self.min_rtt, sample)

"""How much is lost, and in how long runs."""

import math
from dataclasses import dataclass, replace

SLOW_MEMORY = 500  # packets; pins a 5% rate to about a seventh of itself
FAST_MEMORIES = (50, 150)  # one sees a large change at once, the other a smaller one
MANY_RUNS = 30  # enough for their lengths to average out
CHANGE_SIGMAS = 3
CHECK_PACKETS = 16  # between two looks for a change, which are costly


@dataclass(slots=True)
class Tally:
    """Packets whose fate is known. The counts may have faded, so they are not whole."""

    sent: float = 0
    lost: float = 0
    runs: float = 0  # of consecutive losses

    @property
    def rate(self) -> float:
        return self.lost / self.sent if self.sent else 0.0

    @property
    def burst(self) -> float:
        """The mean length of a run, leaning towards 1 while there have been few."""
        return (self.lost + 1) / (self.runs + 1)

    @property
    def dispersion(self) -> float:
        """How many times more the losses in a stretch vary than independent ones would (Gilbert's model)."""
        return max(1.0, 2 * self.burst * (1 - self.rate) - 1)

    @property
    def chance_run(self) -> float:
        """A run of losses that is long, but still likely to be chance."""
        return 4 * min(self.burst, 12) * min(1, self.rate / 0.01)

    def add(self, other: "Tally", memory: float = math.inf) -> None:
        """Add newer counts, and fade the older ones so that about `memory` packets remain."""
        keep = min(1.0, max(0.0, memory - other.sent) / self.sent) if self.sent else 0.0
        self.sent = self.sent * keep + other.sent
        self.lost = self.lost * keep + other.lost
        self.runs = self.runs * keep + other.runs

    def scaled_to(self, packets: float) -> "Tally":
        """The same loss, as if it had been counted over at least so many packets."""
        scale = max(packets / self.sent, 1) if self.sent else 1
        return Tally(self.sent * scale, self.lost * scale, self.runs * scale)

    def exceeds(self, other: "Tally", sigmas: float, tolerance: float = 0) -> bool:
        """Whether this rate is above the other's by more than chance explains.

        A few long bursts prove nothing, however much they take. Runs must be many, or begin more often.
        """
        repeated = self.runs >= MANY_RUNS or self._onsets()._sigmas_above(other._onsets(), 0) > sigmas
        return repeated and self._sigmas_above(other, tolerance) > sigmas

    def differs_from(self, other: "Tally", sigmas: float) -> bool:
        """Whether these losses are too many or too few for the link that the other describes."""
        return self.exceeds(other, sigmas) or self._sigmas_above(other, 0) < -sigmas

    def _onsets(self) -> "Tally":
        """Each arrival is a chance for a run to begin."""
        return Tally(max(self.sent - self.lost, self.runs), self.runs, self.runs)

    def _sigmas_above(self, other: "Tally", tolerance: float) -> float:
        pooled = (self.lost + other.lost + 1) / (self.sent + other.sent + 2)
        weight = 1 / max(self.sent, 1) + (1 / other.sent if other.sent else 0)
        return (self.rate - other.rate - tolerance) / math.sqrt(pooled * (1 - pooled) * other.dispersion * weight)


class LossEstimate:
    """A long average for precision, which starts afresh when a short one shows that the link has changed."""

    def __init__(self) -> None:
        self.tally = Tally()
        self._recent = {memory: Tally() for memory in FAST_MEMORIES}
        self._unchecked = Tally()

    def add(self, fates: Tally, packets_per_rtt: float) -> None:
        self.tally.add(fates, max(SLOW_MEMORY * self.tally.dispersion, 4 * packets_per_rtt))
        self._unchecked.add(fates)
        if self._unchecked.sent < CHECK_PACKETS:
            return
        fates, self._unchecked = self._unchecked, Tally()
        for memory, recent in self._recent.items():
            recent.add(fates, max(memory, packets_per_rtt))
            if self.tally.rate > 1e-3 and recent.differs_from(self.tally, CHANGE_SIGMAS):
                self.tally = replace(recent)

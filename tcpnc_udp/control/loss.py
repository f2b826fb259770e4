"""How much is lost, and in how long runs."""

import math
from dataclasses import dataclass, replace

from tcpnc_udp.control import tuning

SLOW_MEMORY = 500  # packets; pins a 5% rate to about a seventh of itself
FAST_MEMORY = 80  # packets; shows a large change within a few round trips
RUN_RISK = 0.0005  # of a run of losses, for each packet, below which we do not plan for it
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
    def arriving(self) -> float:
        """The share of packets that can be counted on to arrive."""
        return 1 - min(self.rate, tuning.MAX_LOSS)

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
        return self.burst * math.log(max(self.rate / RUN_RISK, 1))

    def add(self, other: "Tally", memory: float = math.inf) -> None:
        """Add newer counts, and fade the older ones so that about `memory` packets remain."""
        keep = min(1.0, max(0.0, memory - other.sent) / self.sent) if self.sent else 0.0
        self.sent = self.sent * keep + other.sent
        self.lost = self.lost * keep + other.lost
        self.runs = self.runs * keep + other.runs

    def sigmas_above(self, other: "Tally") -> float:
        """By how many standard deviations these losses are more than the link that the other describes would cause.

        Losses that come in runs count for less, so a few long runs prove nothing, however much they take.
        """
        expected, arriving = other.rate * self.sent, 1 - min(self.rate, other.rate)
        dispersion = max(2 * max(self.burst, other.burst) * arriving - 1, 1)
        return (self.lost - expected) / math.sqrt((self.lost + expected) / 2 * arriving * dispersion + 1)


class LossEstimate:
    """A long average for precision, which starts afresh when a short one shows that the link has changed."""

    def __init__(self) -> None:
        self.tally = Tally()
        self._recent = Tally()
        self._unchecked = Tally()

    def add(self, fates: Tally, packets_per_rtt: float) -> None:
        self.tally.add(fates, max(SLOW_MEMORY * self.tally.dispersion, 2 * packets_per_rtt))
        self._unchecked.add(fates)
        if self._unchecked.sent < CHECK_PACKETS:
            return
        fates, self._unchecked = self._unchecked, Tally()
        self._recent.add(fates, max(FAST_MEMORY, packets_per_rtt))
        if abs(self._recent.sigmas_above(self.tally)) > tuning.LOSS_SIGMAS:
            self.tally = replace(self._recent)

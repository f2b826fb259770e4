"""How many spares bring some packets through a link that loses in runs.

In Gilbert's model a run of losses begins before an arrival with the chance `onset`, and goes on with the chance
`persistence`. Any n arrivals decode n packets, so the spares must outnumber the losses before the nth arrival.
"""

import math
from dataclasses import replace
from functools import lru_cache

from tcpnc_udp.control.loss import Tally

MAX_ONSET, MAX_PERSISTENCE = 0.6, 0.9  # beyond these the link is failing, and more spares would not help
MAX_EACH, MAX_EXTRA = 2, 8  # spares for each packet, and beyond those
LONG_MEMORY, SHORT_MEMORY = 4000, 200  # packets
PRIOR = Tally(20, 1, 1)  # so that the first packets have some spares, before any fate is known
CHECK_PACKETS = 32  # between two looks for a change
CHANGE_SIGMAS = 3
OUTAGE = 32  # packets lost in one run, against which no spares help


class LongLoss:
    """A path's own estimate forgets a rare loss before the next one comes, and spares must be there for that one."""

    def __init__(self) -> None:
        self.tally, self._recent = replace(PRIOR), Tally()
        self._unchecked = 0.0

    def add(self, fates: Tally) -> None:
        if fates.lost >= OUTAGE * max(fates.runs, 1):
            return
        self.tally.add(fates, LONG_MEMORY)
        self._recent.add(fates, SHORT_MEMORY)
        self._unchecked += fates.sent
        if self._unchecked >= CHECK_PACKETS:
            self._unchecked = 0
            expected, lost = self.tally.rate * self._recent.sent, self._recent.lost
            if (lost - expected) ** 2 > CHANGE_SIGMAS**2 * max(lost, expected, 1) * self.tally.dispersion:
                self.tally = replace(self._recent)


def scattered(loss: Tally) -> Tally:
    """The part that comes singly, by chance. Long runs are dear to cover, and may be the sender's own overflow."""
    rate = min(loss.runs / max(loss.sent - loss.lost, 1), loss.rate)
    return Tally(loss.sent, loss.sent * rate, loss.sent * rate * (1 - rate))


def spares_for(packets: int, loss: Tally, risk: float) -> float:
    """So many that they fall short with no more than that chance. It is not whole, since it may be pooled."""
    if not (packets and loss.lost):
        return 0
    onset = min(loss.runs / max(loss.sent - loss.lost, 1), MAX_ONSET)
    persistence = min(max(1 - 1 / loss.burst, loss.rate), MAX_PERSISTENCE)
    return _quantile(packets, round(onset, 3), round(persistence, 2), round(risk, 4))


def cost_of_one_try(packets: float, loss: Tally, risk: float) -> float:
    """Transmissions for each packet, if the losses among so many are sent again once, with spares of their own."""
    hit = 1 - math.pow(1 - loss.runs / max(loss.sent, 1), packets)  # the chance of any loss
    if not hit:
        return 0
    lost = packets * loss.rate / hit
    return hit * (lost + spares_for(round(lost), loss, risk)) / packets


@lru_cache(maxsize=4096)
def _quantile(packets: int, onset: float, persistence: float, risk: float) -> float:
    """The chances of 0, 1, 2... losses are the terms of ((a + b z) / (1 - c z)) ** packets, and follow a recurrence."""
    a, b, c = 1 - onset, onset - persistence, persistence
    previous, chance = 0.0, a**packets
    beyond = 1 - chance  # the chance of more losses than have been counted
    if beyond <= risk:
        return 0
    for losses in range(most := MAX_EACH * packets + MAX_EXTRA):
        weight = packets * (b + c * a) - (b - c * a) * losses
        previous, chance = chance, (weight * chance + b * c * (losses - 1) * previous) / (a * (losses + 1))
        if beyond - chance <= risk:
            return losses + (beyond - risk) / chance
        beyond -= chance
    return most

"""Is this loss ours? Tells the loss that a link has at any rate from the overflow that we cause.

The link loss may rise only where we can hardly have caused it, or each overflow would excuse the next.
"""

import math

from tcpnc_udp.control import tuning
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Round, Stretch


class LinkLoss:
    def __init__(self) -> None:
        self.tally = Tally()
        self.suspect = Stretch()  # everything since the loss last stood at the link's

    @property
    def excess(self) -> float:
        """By how many standard deviations more has been lost of late than the link loss, which is itself uncertain."""
        fates, known = self.suspect.fates, max(self.tally.sent, tuning.MAX_PROBE_PACKETS)
        return fates.sigmas_above(self.tally) / math.sqrt(1 + fates.sent / known)

    @property
    def in_doubt(self) -> bool:
        """More is lost than chance explains. A flood's long runs look like chance, so it has a test of its own."""
        fates = self.suspect.fates
        return self.excess >= tuning.LOSS_SIGMAS or (fates.sent >= tuning.MAX_PROBE_PACKETS and self.is_flood(fates))

    def is_flood(self, fates: Tally) -> bool:
        return 1 - fates.rate < tuning.FLOODED * self.tally.arriving

    def learn(self, fates: Tally) -> None:
        self.tally.add(fates, tuning.LINK_LOSS_MEMORY)

    def on_round(self, finished: Round, *, buffer_had_room: bool) -> None:
        self.suspect.extend(finished)
        harmless = buffer_had_room and not self.is_flood(finished.fates)
        if harmless or self.suspect.fates.rate <= self.tally.rate + tuning.LOSS_TOLERANCE:
            self.learn(self.take_suspect().fates)

    def on_probe(self, probe: Tally, suspect: Tally) -> bool:
        """Take the loss at a rate too low to overflow. Says whether the suspect loss was overflow."""
        overflow = probe.rate < (suspect.rate + self.tally.rate) / 2
        if abs(probe.sigmas_above(self.tally)) > 2:
            self.tally = Tally()
        self.tally.add(probe, probe.sent + tuning.MAX_PROBE_PACKETS)
        if not overflow and suspect.sigmas_above(probe) < 1:
            self.tally.add(suspect)
        return overflow

    def take_suspect(self) -> Stretch:
        suspect, self.suspect = self.suspect, Stretch()
        return suspect

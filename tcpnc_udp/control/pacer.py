"""Spreads transmissions over time."""

import math

from tcpnc_udp.control.rtt import TIMER_SLACK
from tcpnc_udp.control.units import PACKET

QUANTUM = 0.001  # event loops time no finer, so fast flows go out in bursts this long
SMOOTH_QUANTUM = 0.0002  # where the path drops bursts, a finer timer is worth its cost
IDLE_BURST = 3 * PACKET  # lets a message and its repairs leave together


class Pacer:
    """A token bucket that may go into debt by one packet. A new `rate` counts from the last allowance()."""

    def __init__(self, rate: float, now: float) -> None:
        self.rate, self._tokens, self._updated = rate, float(IDLE_BURST), now
        self.smooth = False  # the path drops bursts

    def allowance(self, now: float) -> float:
        """Bytes that may go out now. Sending is allowed while it is positive."""
        if self.rate == math.inf:
            self._tokens, self._updated = IDLE_BURST, now
            return math.inf
        # A late wake-up may make good the time that it missed, as far as the path takes such a burst.
        if self.smooth:
            burst = max(2 * PACKET, 2 * SMOOTH_QUANTUM * self.rate)
        else:
            burst = max(IDLE_BURST, TIMER_SLACK * self.rate)
        self._tokens = min(self._tokens + self.rate * (now - self._updated), burst)
        self._updated = now
        return self._tokens

    def spend(self, size: int) -> None:
        self._tokens -= size

    def ready_at(self) -> float:
        if self._tokens > 0 or self.rate == math.inf:
            return self._updated
        return self._updated + max(SMOOTH_QUANTUM if self.smooth else QUANTUM, (1 - self._tokens) / self.rate)

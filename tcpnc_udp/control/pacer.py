"""Spreads transmissions over time."""

import math

from tcpnc_udp.control.units import PACKET

QUANTUM = 0.001  # event loops time no finer, so fast flows go out in bursts this long
CATCH_UP = 0.003  # a late wake-up may make good this much time
SMOOTH_QUANTUM = 0.0002  # where the path drops bursts, a finer timer is worth its cost
SMOOTH_BURST = 1.9 * PACKET
SMOOTH_CATCH_UP = 0.0004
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
        earned = self.rate * (now - self._updated)
        burst, catch_up = (SMOOTH_BURST, SMOOTH_CATCH_UP) if self.smooth else (IDLE_BURST, CATCH_UP)
        self._tokens = min(self._tokens + earned, max(burst, self.rate * catch_up))
        self._updated = now
        return self._tokens

    def spend(self, size: int) -> None:
        self._tokens -= size

    def ready_at(self) -> float:
        if self._tokens > 0 or self.rate == math.inf:
            return self._updated
        return self._updated + max(SMOOTH_QUANTUM if self.smooth else QUANTUM, (1 - self._tokens) / self.rate)

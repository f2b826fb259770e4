"""The largest datagram that the path carries, found without ICMP (after RFC 8899).

Only an answered probe raises the size, and probing never gives up, so random loss merely delays it. Only
large frames and probes vanishing round after round, while small frames arrive, lowers it.
"""

import math

from tcpnc_udp.wire.protection import MIN_DATAGRAM, OVERHEAD

START = 1200
# Ethernet, PPPoE, IPv6 and common tunnels, each less its IP and UDP headers; then even steps down.
SIZES = (1472, 1464, 1452, 1432, 1412, 1392, 1372, 1352, 1332, 1300, 1252, 1232, START, 1100, 972, 872, 772, 672)
STRIKES = 6  # round trips in which only smaller frames arrived
CHECKS = 3  # probes of the size in doubt at each strike but the first; one answer clears it
BACKOFF = 1.5
MAX_PAUSE = 30.0


class PathMtu:
    def __init__(self, highest: int) -> None:
        self.size = min(START, highest)
        self._sizes = [highest, *(size for size in SIZES if size < highest)]
        self._pause = 0.0
        self._probe_at = -math.inf
        self._suspect = 0  # the size that seems to vanish
        self._passing = MIN_DATAGRAM  # the largest to arrive since the first strike
        self._strikes = 0
        self._struck_at = -math.inf
        self._check_due = False

    @property
    def searching(self) -> bool:
        return self._check_due or self.size < self._sizes[0]

    def probes(self, now: float, rtt: float, *, bulk: bool) -> list[int]:
        """Sizes to try now: one in doubt, or if there is bulk to send the largest, the next one up and one halfway."""
        if self._check_due:
            self._check_due = False
            return [self._suspect] * CHECKS
        if not bulk or now < self._probe_at or self.size >= self._sizes[0]:
            return []
        self._pause = min(max(self._pause * BACKOFF, rtt, 0.01), MAX_PAUSE)
        self._probe_at = now + self._pause
        larger = [size for size in self._sizes if size > self.size]
        return sorted({larger[0], larger[len(larger) // 2], larger[-1]}, reverse=True)

    def on_probe_answered(self, size: int) -> None:
        if size > self.size and size in self._sizes:
            self._resize(size)
        elif size >= self._suspect:
            self._clear_doubt()

    def on_settled(self, longest_lost: int, longest_arrived: int, now: float, rtt: float) -> None:
        """Both sizes are of frames."""
        if not (longest_lost or self._strikes):
            return
        lost, arrived = min(longest_lost + OVERHEAD, self.size), min(longest_arrived + OVERHEAD, self.size)
        if arrived >= self._suspect:
            self._clear_doubt()
        self._passing = max(self._passing, arrived)
        if lost > self._passing and now >= self._struck_at + rtt:
            self._suspect = max(self._suspect, lost)
            self._strikes, self._struck_at = self._strikes + 1, now
            self._check_due = self._strikes > 1
            if self._strikes >= STRIKES:
                self._resize(MIN_DATAGRAM)

    def _resize(self, size: int) -> None:
        self.size, self._pause, self._probe_at = size, 0.0, -math.inf
        self._clear_doubt()

    def _clear_doubt(self) -> None:
        self._suspect, self._passing, self._strikes, self._check_due = 0, MIN_DATAGRAM, 0, False

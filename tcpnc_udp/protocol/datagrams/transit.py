"""A path's own delay, which is the least that packets have taken of late.

The figures include the unknown offset of the two clocks, which cancels when a deadline is worked out.
"""

import math
from collections import deque

PERIOD = 0.3  # seconds of arrivals that share one minimum
PERIODS = 32  # of them; counted rather than timed, so that a stall does not push the good ones out
MEMORY = 30.0  # seconds; clocks drift apart by a few milliseconds in this time
STEADY = 0.005  # seconds within which two periods' minimums agree on a new route, and not in a draining queue


class Transit:
    def __init__(self) -> None:
        self.least = math.inf
        self.heard_at = -math.inf
        self._periods: deque[tuple[float, float]] = deque(maxlen=PERIODS)  # when each began, and its minimum
        self._began_at, self._current = -math.inf, math.inf

    def add(self, transit: float, life: float, now: float) -> None:
        if now >= self._began_at + PERIOD:
            self._end_period(life, now)
        self._current, self.least, self.heard_at = min(self._current, transit), min(self.least, transit), now

    def _end_period(self, life: float, now: float) -> None:
        periods, latest = self._periods, self._current
        if periods and latest > self.least + life and abs(latest - periods[-1][1]) < STEADY:
            periods.clear()  # the route has become so much longer that nothing would ever be on time
        periods.append((self._began_at, latest))
        while periods and periods[0][0] < now - MEMORY:
            periods.popleft()
        self.least = min((least for _, least in periods), default=math.inf)
        self._began_at, self._current = now, math.inf

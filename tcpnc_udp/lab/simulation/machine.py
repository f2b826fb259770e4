"""A simulated host's clock, and the times at which its process does not run."""

import math
import random

SHORTEST_HICCUP = 0.001  # seconds for which a busy machine keeps a process waiting


class Machine:
    """`drift` is the share by which its clock runs fast. `hiccups` is how many short pauses come in a second."""

    def __init__(self, *, drift: float = 0, hiccups: float = 0, longest_hiccup: float = 0.008, seed: int = 0) -> None:
        self._longest_hiccup = longest_hiccup
        self._speed, self._hiccups, self._random = 1 + drift, hiccups, random.Random(seed)
        self._missed = 0.0  # seconds for which the clock has stood still
        self._paused_until = -math.inf
        self._hiccup_at = self._random.expovariate(hiccups) if hiccups else math.inf

    def pause(self, now: float, seconds: float, *, stops_clock: bool = False) -> None:
        """A stopped process finds that time has passed. A machine that slept does not."""
        self._paused_until = now + seconds
        self._missed += seconds if stops_clock else 0

    def runs_at(self, now: float) -> float:
        """The first time from now on at which the process runs."""
        while self._hiccup_at <= now:
            end = self._hiccup_at + self._random.uniform(SHORTEST_HICCUP, self._longest_hiccup)
            self._paused_until = max(self._paused_until, end)
            self._hiccup_at = end + self._random.expovariate(self._hiccups)
        return max(now, self._paused_until)

    def clock(self, now: float) -> float:
        return (now - self._missed) * self._speed

    def when(self, reading: float) -> float:
        """The true time at which the clock shows that."""
        return reading / self._speed + self._missed

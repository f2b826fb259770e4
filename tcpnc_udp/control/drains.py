"""When to take our backlog out of the queue, and what the delay that remains means.

A shared queue empties only if its flows drain together. So drains fall on a grid of the clock, which hosts roughly
agree on, and a flow whose drains leave a queue moves its grid to another flow's dip that goes as deep.
"""

import math
from collections import deque

PERIOD = 2.0  # seconds; doubled as often as it takes to span the next three, so that unlike flows still meet
PERIOD_RTTS = 8
PERIOD_PACKETS = 40
PERIOD_RESERVES = 150  # a drain idles an uneven link for about as long as its reserve lasts
MEMORY = 3  # drains
NOISE = 0.001  # seconds; timers are no finer
EMPTY = 0.05  # of the target: as empty as a drain would make the queue
LEFT_OVER = 0.3  # of the target: more queue than flows like ours leave behind in a drain
LEVEL = 0.1  # of the target: a drain that moves the delay by less had no queue to empty
STUBBORN = 2  # times the target: a queue that stays this long is not ours alone
STUBBORN_LEVEL = 1.1  # likewise if it does not move. A longer route looks uneven at first, which raises the target
STUBBORN_ROUNDS = 3


class Drains:
    def __init__(self, now: float) -> None:
        self.foreign = 0.0  # seconds of queue that are not ours
        self.contested = False
        self.began_at = now  # the last drain
        self._left: deque[float] = deque(maxlen=MEMORY)  # the queue that each of the last drains on the grid left
        self._drained_at, self._origin = now, 0.0
        self._queue = 0.0  # before the last drain
        self._stubborn_rounds = 0
        self._on_grid = True  # the last drain was
        self._refilled = False  # since then

    @property
    def rival_queue(self) -> float:
        return max(self._left, default=0.0)

    def is_due(self, now: float, base: float, reserve: float, packet_time: float) -> bool:
        shortest = max(PERIOD, PERIOD_RTTS * base, PERIOD_RESERVES * reserve, PERIOD_PACKETS * packet_time)
        period = math.ldexp(PERIOD, math.ceil(math.log2(shortest / PERIOD)))
        laps = math.ceil((self._drained_at - self._origin) / period + 1 / 4)
        return now >= self._origin + laps * period or self._hurried

    def on_sample(self, queue: float, target: float, sent_at: float) -> None:
        """Take a sample from between drains."""
        tolerance = NOISE + LEFT_OVER * target
        if queue > self.foreign + 2 * tolerance:
            self._refilled = True
        elif queue < self.foreign + NOISE and self._refilled and self._on_grid and self.foreign > tolerance:
            if self._times_left(tolerance) > 1:  # once may be a latecomer, which will join our grid
                self._origin = self._drained_at = sent_at - target
            self._refilled = False

    def on_round(self, queue: float, target: float, now: float, *, uneven: bool) -> None:
        """Take the shortest queue of a round between drains."""
        if uneven and queue < NOISE + EMPTY * target and not self.contested:  # such a link drains by itself
            self._drained_at = now
            self._left.clear()
        level = uneven and abs(queue - self._queue) < NOISE + EMPTY * target
        self.foreign, self._queue = min(self.foreign, queue), queue
        stubborn = queue > self.foreign + (STUBBORN_LEVEL if level else STUBBORN) * target and not self.contested
        self._stubborn_rounds = self._stubborn_rounds + 1 if stubborn else 0

    def begin(self, now: float) -> None:
        self.began_at = now
        self._on_grid, self._stubborn_rounds, self._refilled = not self._hurried, 0, False

    def skip(self, now: float) -> None:
        self._drained_at = now

    def end(self, queue: float, target: float, lateness: float, now: float) -> float:
        """Take the queue that a drain left. Gives how much of it is the route's own delay.

        A longer route leaves the same delay every time. A rival's queue comes and goes.
        """
        left, noise, tolerance = self._left, NOISE + lateness, NOISE + LEFT_OVER * target
        if not self._on_grid:  # other flows have not drained with us, so only a delay that did not move counts
            self.foreign = queue if abs(self._queue - queue) < LEVEL * target + noise else min(self.foreign, queue)
            return 0.0
        self.foreign, self._drained_at = queue, now
        left.append(queue)
        if len(left) == MEMORY and max(left) - min(left) <= noise:
            route = min(left)
            self.foreign, self.contested = queue - route, False
            left.clear()
            return route
        if self.contested:
            self.contested = max(left) > tolerance
        elif len(left) > 1 and abs(left[-2] - queue) > noise:  # a latecomer of our kind leaves much once, then little
            self.contested = min(left[-2], queue) > max(target, tolerance) or self._times_left(tolerance) == MEMORY
        return 0.0

    def _times_left(self, queue: float) -> int:
        """How many of the last drains left more than that."""
        return sum(left > queue for left in self._left)

    @property
    def _hurried(self) -> bool:
        """One drain may come early, so that a longer route does not starve us until the next."""
        return self._on_grid and self._stubborn_rounds >= STUBBORN_ROUNDS

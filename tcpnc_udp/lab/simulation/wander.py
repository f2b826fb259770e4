"""Made-up recordings of links whose rate and delay wander, as a radio's do."""

import math
import random
from collections.abc import Iterator

from tcpnc_udp.config.capacity import SLOT_BYTES, CapacityTrace
from tcpnc_udp.emulation.link import DELAY_STEP

SECONDS = 30  # after which they repeat
RATE_STEP, RATE_MEMORY = 0.02, 1.0  # seconds for which a rate holds, and over which it is forgotten
DELAY_MEMORY = 0.1


def wandering_trace(mbit: float, spread: float, seed: int) -> CapacityTrace:
    """The rate's logarithm has that standard deviation. Within each step the slots fall at random."""
    draw, owed = random.Random(seed), 0.0
    times: list[float] = []
    for step, level in zip(range(round(SECONDS / RATE_STEP)), _levels(draw, RATE_STEP / RATE_MEMORY), strict=False):
        slots = mbit * 125_000 / SLOT_BYTES * RATE_STEP * math.exp(spread * level - spread**2 / 2)
        count, owed = divmod(owed + slots, 1)
        times += sorted(1000 * RATE_STEP * (step + draw.random()) for _ in range(int(count)))
    return CapacityTrace(times)


def wandering_delays(least: float, spread: float, seed: int) -> list[float]:
    """One-way delays that are usually about `spread` seconds above the least."""
    levels = _levels(random.Random(seed), DELAY_STEP / DELAY_MEMORY)
    return [least + spread * abs(next(levels)) for _ in range(round(SECONDS / DELAY_STEP))]


def _levels(draw: random.Random, fading: float) -> Iterator[float]:
    """A random walk that is pulled towards 0, with a standard deviation of 1."""
    level, kept = 0.0, math.exp(-fading)
    while True:
        yield (level := kept * level + math.sqrt(1 - kept**2) * draw.gauss())

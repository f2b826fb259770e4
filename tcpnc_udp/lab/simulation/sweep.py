"""Bulk transfers over seeded random links: where does the default mode do worst?"""

import math
import random
from dataclasses import replace

from tcpnc_udp.control.units import PACKET
from tcpnc_udp.lab.simulation.testbed import Direction, Outcome, Testbed

WANDERING_EVERY = 3
MAX_RATE_SPREAD = 0.6  # about that of a moving phone
MAX_DELAY_SPREAD = 0.2  # of the RTT, in each direction


def random_link(seed: int) -> tuple[Direction, Direction]:
    """Rate, RTT and queue are log-uniform. A quarter of the links lose nothing, and half the rest in bursts.

    On every third link the rate and the delay wander.
    """
    draw = random.Random(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(draw.uniform(math.log(low), math.log(high)))

    def lossy(direction: Direction) -> Direction:
        loss = 0 if draw.random() < 0.25 else draw.uniform(0, 0.4)
        return replace(direction, loss=loss, burst=1 if draw.random() < 0.5 else draw.uniform(1, 10))

    forward = lossy(Direction(log_uniform(0.2, 200), log_uniform(0.001, 1), queue_bdp=log_uniform(0.05, 10)))
    backward = forward
    if draw.random() >= 0.5:
        backward = lossy(replace(forward, mbit=max(0.2, min(200, forward.mbit * log_uniform(0.1, 10)))))
    if seed % WANDERING_EVERY == 0:
        delay_spread = draw.uniform(0, MAX_DELAY_SPREAD) * forward.rtt
        forward = replace(forward, rate_spread=draw.uniform(0.05, MAX_RATE_SPREAD), delay_spread=delay_spread)
        backward = replace(backward, delay_spread=delay_spread)
    return forward, backward


def run_link(seed: int) -> Outcome:
    """Measure the last three quarters of a run long enough for 100 round trips and 8,000 packets."""
    forward, backward = random_link(seed)
    seconds = max(4, 100 * forward.rtt, 8_000 * PACKET / (forward.mbit * 125_000))
    bed = Testbed(forward, backward, seed)
    reader, _ = bed.add_flow()
    bed.network.run_until(60, lambda: reader.received > 0)
    bed.rates([], seconds / 4)
    return bed.measure(reader, seconds * 3 / 4)

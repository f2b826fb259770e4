"""Bulk transfers over seeded random links: where does the default mode do worst?"""

import math
import random
from dataclasses import dataclass, replace

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.network import Flow, Network
from tcpnc_udp.lab.simulation.traffic import Bulk

MIN_QUEUE = 4  # packets


@dataclass(frozen=True)
class Direction:
    mbit: float
    rtt: float
    loss: float = 0
    burst: float = 1
    queue_bdp: float = 1

    @property
    def capacity(self) -> float:
        """The bytes a second that can arrive, headers included."""
        return self.mbit * 125_000 * (1 - self.loss)

    def emulation(self, seed: int) -> Emulation:
        queue = max(MIN_QUEUE, round(self.queue_bdp * self.mbit * 125_000 * self.rtt / PACKET))
        rate, delay = self.mbit * 1e6, self.rtt / 2
        return Emulation(loss=self.loss, burst=self.burst, delay=delay, rate=rate, queue=queue, seed=seed)


@dataclass(frozen=True)
class Outcome:
    of_capacity: float
    overflow: float
    queue_seconds: float
    longest_gap: float  # seconds between two deliveries to the reader


class Testbed:
    """One link that flows share, with hosts whose timers are as coarse as an event loop's."""

    __test__ = False

    def __init__(self, forward: Direction, backward: Direction, seed: int) -> None:
        self.network = Network(seed, timer_tick=0.001, wake_delay=0.0001)
        self.forward, self.backward = Link(forward.emulation(2 * seed)), Link(backward.emulation(2 * seed + 1))
        self.flows: list[Flow] = []

    def add_flow(self, start: float = 0, *, both_ways: bool = False) -> tuple[Bulk, Bulk]:
        """Start a bulk transfer. Gives the applications that read the forward and the backward stream."""
        client, server = Bulk(sending=True), Bulk(sending=both_ways)
        links = [self.forward], [self.backward]
        self.flows.append(Flow(self.network, *links, Config(), client=client, server=server, start=start))
        return server, client

    def rates(self, readers: list[Bulk], seconds: float) -> list[float]:
        """Run for that long, and give the bytes a second that each reader got."""
        before = [reader.received for reader in readers]
        self.network.run_until(self.network.now + seconds)
        return [(reader.received - start) / seconds for reader, start in zip(readers, before, strict=True)]


def random_link(seed: int) -> tuple[Direction, Direction]:
    """Rate, RTT and queue are log-uniform. A quarter of the links lose nothing, and half the rest in bursts."""
    draw = random.Random(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(draw.uniform(math.log(low), math.log(high)))

    def lossy(direction: Direction) -> Direction:
        loss = 0 if draw.random() < 0.25 else draw.uniform(0, 0.4)
        return replace(direction, loss=loss, burst=1 if draw.random() < 0.5 else draw.uniform(1, 10))

    forward = lossy(Direction(log_uniform(0.2, 200), log_uniform(0.001, 1), queue_bdp=log_uniform(0.05, 10)))
    if draw.random() < 0.5:
        return forward, forward
    return forward, lossy(replace(forward, mbit=max(0.2, min(200, forward.mbit * log_uniform(0.1, 10)))))


def run_link(seed: int) -> Outcome:
    """Measure the last three quarters of a run long enough for 100 round trips and 8,000 packets."""
    forward, backward = random_link(seed)
    seconds = max(4, 100 * forward.rtt, 8_000 * PACKET / (forward.mbit * 125_000))
    bed = Testbed(forward, backward, seed)
    reader, _ = bed.add_flow()
    bed.network.run_until(60, lambda: reader.received > 0)
    bed.rates([], seconds / 4)
    link = bed.forward
    packets, overflowed, queued, lost = link.packets, link.overflowed, link.queue_seconds, link.lost
    (rate,) = bed.rates([reader], seconds * 3 / 4)
    packets, overflowed = max(link.packets - packets, 1), link.overflowed - overflowed
    # Long bursts make the loss that a run meets stray from the nominal rate.
    met = replace(forward, loss=(link.lost - lost) / max(packets - overflowed, 1))
    return Outcome(
        rate / met.capacity, overflowed / packets, (link.queue_seconds - queued) / packets, reader.longest_gap
    )

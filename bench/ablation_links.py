"""The kinds of link that the ablation runs over, on the virtual clock. Each is small, so that a run takes seconds."""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from tcpnc_udp.config import Emulation
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.emulation.droppers import Policer
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.machine import Machine
from tcpnc_udp.lab.simulation.rival import Rival
from tcpnc_udp.lab.simulation.testbed import Direction, Testbed
from tcpnc_udp.lab.simulation.traffic import Bulk


class Figures(NamedTuple):
    share: float  # of the capacity; where flows share a link, that of the slowest of ours, times their number
    queue: float  # seconds, the 95th percentile
    overflow: float


def measure(bed: Testbed, reader: Bulk, seconds: float, flows: int = 1) -> Figures:
    outcome = bed.measure(reader, seconds)
    return Figures(flows * outcome.of_capacity, outcome.queue_p95, outcome.overflow)


def alone(forward: Direction | Link, backward: Direction | Link, seconds: float, seed: int) -> Figures:
    bed = Testbed(forward, backward, seed)
    reader, _ = bed.add_flow()
    bed.rates([], seconds / 4)
    return measure(bed, reader, seconds * 3 / 4)


def plain(link: Direction, seconds: float, seed: int) -> Figures:
    return alone(link, link, seconds, seed)


def first_seconds(seed: int) -> Figures:
    link = Direction(20, 0.3, 0.02)
    bed = Testbed(link, link, seed)
    return measure(bed, bed.add_flow()[0], 3)


def after_a_lull(seed: int) -> Figures:
    """The first second of bulk data after five seconds of small messages."""
    link = Direction(6, 0.1)
    bed = Testbed(link, link, seed)
    reader, writer = bed.add_flow()
    client = bed.flows[0].client
    bed.rates([], 3)
    assert client.connection
    writer.sending = False
    for _ in range(100):
        writer.write(client.connection, 200)
        client.wake()
        bed.rates([], 0.05)
    writer.sending = True
    client.wake()
    bed.rates([], 0.1)
    return measure(bed, reader, 1)


def pausing_hosts(seed: int) -> Figures:
    link = Direction(30, 0.06, queue_bdp=4, rate_spread=0.2)
    bed = Testbed(link, link, seed)
    reader, _ = bed.add_flow()
    bed.flows[0].client.machine = Machine(hiccups=12, longest_hiccup=0.025, seed=2 * seed)
    bed.flows[0].server.machine = Machine(hiccups=12, longest_hiccup=0.025, seed=2 * seed + 1)
    bed.rates([], 4)
    return measure(bed, reader, 8)


def policed(seed: int) -> Figures:
    link = Direction(50, 0.06, 0.01)
    return alone(Link(link.emulation(seed), policer=Policer(4e6, 50_000)), link, 15, seed)


def busy_wifi(seed: int) -> Figures:
    """The slots fall at random, so the capacity is new every moment."""
    draw = random.Random(seed)
    trace = CapacityTrace(accumulate(draw.expovariate(1 / 12) for _ in range(5000)))
    return alone(Link(Emulation(trace=trace, delay=0.025, queue=100)), Direction(10, 0.05), 50, seed)


def bunched_acks(seed: int) -> Figures:
    bunches = CapacityTrace([100.0] * 10)
    return alone(Direction(5, 0.02, queue_bdp=20), Link(Emulation(trace=bunches, delay=0.01)), 12, seed)


def changing(before: Direction, after: Direction, seed: int) -> Figures:
    """Over the six seconds after the change."""
    bed = Testbed(before, before, seed)
    reader, _ = bed.add_flow()
    bed.rates([], 8.5)
    bed.forward.emulation = bed.backward.emulation = after.emulation(seed)
    return measure(bed, reader, 6)


def crowd(link: Direction, seed: int) -> Figures:
    """Four flows that start a second apart."""
    bed = Testbed(link, link, seed)
    readers = [bed.add_flow(start)[0] for start in range(4)]
    bed.rates([], 8)
    before = {reader: reader.received for reader in readers}
    first = measure(bed, readers[0], 8, len(readers))
    gains = [reader.received - before[reader] for reader in readers]
    return first._replace(share=first.share * min(gains) / max(gains[0], 1))


def beside_cubic(seed: int) -> Figures:
    link = Direction(6, 0.08)
    bed = Testbed(link, link, seed)
    reader, _ = bed.add_flow()
    Rival(bed.network, bed.forward, link.rtt / 2, start=0, stop=30)
    bed.rates([], 10)
    return measure(bed, reader, 20, flows=2)


STEADY = Direction(3, 0.15)
LINKS: dict[str, Callable[[int], Figures]] = {
    "lossy": partial(plain, Direction(5, 0.1, 0.2), 15),
    "long path, first 3 s": first_seconds,
    "shallow buffer": partial(plain, Direction(8, 0.08, 0.05, queue_bdp=0.08), 12),
    "policer": policed,
    "after a lull": after_a_lull,
    "pausing hosts": pausing_hosts,
    "cellular": partial(plain, Direction(4, 0.06, queue_bdp=12, rate_spread=0.6), 30),
    "cellular, small buffer": partial(plain, Direction(4, 0.06, queue_bdp=0.5, rate_spread=0.6), 30),
    "busy Wi-Fi": busy_wifi,
    "bunched ACKs": bunched_acks,
    "rate times four": partial(changing, STEADY, replace(STEADY, mbit=12)),
    "RTT doubled": partial(changing, STEADY, replace(STEADY, rtt=0.3)),
    "four flows": partial(crowd, Direction(8, 0.05, queue_bdp=4)),
    "beside CUBIC": beside_cubic,
}

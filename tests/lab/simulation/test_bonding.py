"""Several links under one connection. bench/sweep.py runs as many random ones as are wanted."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.bonding import BondedFlow, Way, against_best_single, ways_of
from tcpnc_udp.lab.simulation.feed import Feed
from tcpnc_udp.lab.simulation.network import Network
from tcpnc_udp.lab.simulation.testbed import Direction, Testbed
from tcpnc_udp.lab.simulation.traffic import Bulk, Messages


@pytest.mark.parametrize(
    "links",
    [
        [Direction(3, 0.02, 0.02), Direction(2, 0.2, 0.05)],
        [Direction(0.3, 0.025), Direction(3, 0.1, 0.01), Direction(1, 0.3, 0.2, 4)],
    ],
)
@pytest.mark.slow
def test_unlike_links_add_up(links):
    of_best, of_capacity = against_best_single(links, seed=1)
    assert of_best > 1.15 and of_capacity > 0.9


def start(ways, config=None, **applications):
    network = Network(1, timer_tick=0.001, wake_delay=0.0001)
    return network, BondedFlow(network, ways, config or Config(), **applications)


def test_a_link_that_dies_in_mid_transfer_pauses_it_only_briefly():
    ways, reader = ways_of([Direction(5, 0.03, 0.01), Direction(3, 0.07, 0.01)], seed=1), Bulk()
    for link in ways[0][:2]:
        link.emulation = replace(link.emulation, outage=(3, 6))
    network, _ = start(ways, client=Bulk(sending=True), server=reader)
    network.run_until(2)
    reader.longest_gap, before = 0, reader.received
    network.run_until(9)
    assert reader.longest_gap < 0.3 and reader.received - before > 0.87 * (4 * 5 + 7 * 3) * 125_000


@pytest.mark.parametrize("link", [Direction(8, 0.04, 0.02), Direction(5, 0.1, queue_bdp=3)])
@pytest.mark.slow
def test_two_paths_through_one_bottleneck_take_about_what_one_flow_does(link):
    bed, bonded = Testbed(link, link, seed=1), Bulk()
    single, _ = bed.add_flow()
    BondedFlow(bed.network, [Way(bed.forward, bed.backward)] * 2, Config(), client=Bulk(sending=True), server=bonded)
    bed.rates([], 8)
    ours, theirs = bed.rates([bonded, single], 12)
    assert 0.35 < ours / (ours + theirs) <= 0.6


def test_a_long_path_does_not_hold_back_the_end_of_a_short_transfer():
    def duration(links):
        reader = Messages(400_000)
        network, flow = start(ways_of(links, seed=1), server=reader)
        network.run_until(3)
        flow.client.connection.write(bytes(400_000))
        flow.client.wake()
        network.run_until(10, lambda: reader.arrivals)
        return reader.arrivals[0] - 3

    quick = Direction(5, 0.025)
    assert duration([quick, Direction(5, 0.6, 0.2)]) <= duration([quick]) / 0.97


def chat(ways, config=None):
    """The 99th percentile of the delay of 50 messages a second, and the bytes sent for each byte."""
    reader = Messages(1000)
    network, flow = start(ways, config, server=reader)
    for number in range(1000):
        network.run_until(1 + number / 50)
        flow.client.connection.write(bytes(1000))
        flow.client.wake()
    network.run_until(30)
    delays = sorted(reader.arrivals[number] - 1 - number / 50 for number in range(250, 1000))
    return delays[len(delays) * 99 // 100], sum(way.forward.bytes for way in ways) / 1_000_000


def stalling(seed):
    """Two links of 6 Mbit/s, each of which stops for most of a second now and then, though never both at once."""
    ways, draw = ways_of([Direction(6, 0.06, queue_bdp=10)] * 2, seed), random.Random(seed)
    for number, way in enumerate(ways):
        stalls = [(at := 4000 * lap + 2000 * number + draw.uniform(900, 1100), at + 800) for lap in range(8)]
        slots = [ms for ms in range(2, 32_000, 2) if not any(begin < ms < end for begin, end in stalls)]
        way.forward.emulation = replace(way.forward.emulation, rate=None, trace=CapacityTrace(slots))
    return ways


@pytest.mark.slow
def test_a_light_stream_hides_one_links_stalls_behind_the_other():
    p99, cost = chat(stalling(1))
    assert p99 < 0.06 and cost < 2.2


def test_max_overhead_caps_those_copies():
    p99, cost = chat(stalling(1), Config(max_overhead=0.1))
    assert p99 < 0.3 and cost < 1.3


def test_a_light_stream_keeps_to_the_quickest_of_steady_links():
    ways = ways_of([Direction(10, 0.2), Direction(10, 0.02)], seed=1)
    p99, cost = chat(ways)
    assert p99 < 0.015 and cost < 1.1


def deep(mbit, rtt, loss=0.0):
    """With a queue of 100 packets, whatever the rate."""
    return Way(*(Link(Emulation(rate=mbit * 1e6, delay=rtt / 2, loss=loss, seed=seed)) for seed in (1, 2)))


def transfer(ways, size, *, down):
    """The longest pause of the reader, and when it had everything."""
    times, received = [], [0]

    def read(connection, now):
        while data := connection.read():
            times.append(now)
            received[0] += len(data)

    network, flow = start(ways, client=read, server=read)
    source = flow.server if down else flow.client
    network.run_until(5, lambda: source.connection)
    source.connection.write(bytes(size))
    source.wake()
    network.run_until(60, lambda: received[0] == size)
    return max(later - earlier for earlier, later in pairwise(times)), times[-1]


@pytest.mark.parametrize("down", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["up", "down"])
@pytest.mark.parametrize(
    "poor",
    [
        (0.128, 0.5),
        *(pytest.param(link, marks=pytest.mark.slow) for link in [(0.064, 1), (0.032, 0.03), (1, 2.4), (4, 0.6, 0.05)]),
    ],
    ids=str,
)
def test_a_poor_link_neither_freezes_a_transfer_nor_makes_it_longer(poor, down):
    _, alone = transfer([deep(4, 0.04)], 2_500_000, down=down)
    pause, together = transfer([deep(4, 0.04), deep(*poor)], 2_500_000, down=down)
    assert pause < 0.4 and together < 1.02 * alone


class Spoilable(Link):
    largest = math.inf

    def send(self, datagram, now):
        return super().send(datagram, now) if len(datagram) <= self.largest else []


@pytest.mark.parametrize("backwards", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["up", "down"])
@pytest.mark.parametrize(
    ("largest", "changes", "useless"),
    [
        (400, {}, True),
        (math.inf, {"loss": 0.9}, True),
        (math.inf, {"rate": 8e3}, True),
        (math.inf, {"loss": 0.2}, False),
    ],
)
def test_a_feed_of_datagrams_fails_over_as_a_stream_does(largest, changes, useless, backwards):
    whole = Emulation(rate=2e6, delay=0.01, queue=10, seed=1)
    primary, backup = Way(Spoilable(whole), Spoilable(whole)), deep(2, 0.06)._replace(backup=True)
    feed, out = Feed([primary, backup], Config(latency=0.2), backwards=backwards), int(backwards)

    def on_backup(seconds):
        """The share of that many seconds of the feed that arrived, and the bytes that the backup carried."""
        before = backup[out].bytes
        numbers = feed.play(0.3, seconds)[:-10]
        return sum(number in feed.delays for number in numbers) / len(numbers), backup[out].bytes - before

    on_backup(2)
    primary[out].largest, primary[out].emulation = largest, replace(whole, **changes)
    on_backup(5)
    arrived, carried = on_backup(5)
    assert arrived > 0.98 and (carried > 150_000 if useless else carried < 1000)
    primary[out].largest, primary[out].emulation = math.inf, whole
    on_backup(15)
    arrived, carried = on_backup(3)
    assert arrived == 1 and carried < 1000

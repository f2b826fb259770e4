"""The whole control law on links that change or are shared."""

import random
from dataclasses import replace
from itertools import accumulate

import pytest

from tcpnc_udp.config import Emulation
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation import scenarios
from tcpnc_udp.lab.simulation.rival import Rival
from tcpnc_udp.lab.simulation.testbed import Direction, Testbed

LINK = Direction(10, 0.03, 0.05)


@pytest.mark.parametrize("name", scenarios.CHANGES)
@pytest.mark.slow
def test_it_recovers_from_a_change(name):
    assert scenarios.after_change(LINK, name, seed=1) >= 0.85


@pytest.mark.parametrize("change", ["RTT doubled", "loss to 20%"])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_it_recovers_on_a_long_path_too(change, seed):
    assert scenarios.after_change(Direction(2, 0.4, 0.02), change, seed) >= 0.8


def phases(bed, seconds):
    seen = set()
    for _ in range(4 * seconds):
        bed.rates([], 0.25)
        connections = filter(None, (flow.client.connection for flow in bed.flows))
        seen |= {connection.paths.main.governor.metrics().phase for connection in connections}
    return seen


@pytest.mark.parametrize("starts", [[0], [0, 5, 11]])
@pytest.mark.slow
def test_flows_of_our_own_kind_start_no_contest_on_a_long_path(starts):
    link = Direction(4, 0.4, 0.02)
    bed = Testbed(link, link, seed=1)
    for start in starts:
        bed.add_flow(start)
    seen = phases(bed, 30)
    assert "drain" in seen and "contest" not in seen


@pytest.mark.parametrize(("mbit", "rtt", "loss"), [(0.6, 0.06, 0.04), (0.4, 0.05, 0.1), (2, 0.03, 0)])
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_a_capacity_that_is_new_every_moment_is_filled_without_chasing_it(mbit, rtt, loss, seed):
    draw, gap = random.Random(seed), 12 / mbit
    trace = CapacityTrace(accumulate(draw.expovariate(1 / gap) for _ in range(4000)))
    forward = Link(Emulation(trace=trace, delay=rtt / 2, loss=loss, queue=100, seed=seed))
    bed = Testbed(forward, Direction(10, rtt, loss), seed)
    reader, _ = bed.add_flow()
    bed.rates([], gap)
    outcome = bed.measure(reader, 3 * gap)
    assert outcome.of_capacity > 0.92 and outcome.queue_p95 < 0.014 * gap


@pytest.mark.slow
def test_both_directions_are_filled_at_once():
    assert scenarios.both_ways(LINK, seed=1) >= 0.85


@pytest.mark.slow
def test_eight_flows_that_start_apart_share_equally():
    total, jain = scenarios.latecomers(LINK, seed=1)
    assert total >= 0.85
    assert jain >= 0.95


@pytest.mark.slow
def test_a_latecomer_that_has_never_seen_the_buffer_full_gets_an_equal_share():
    assert scenarios.latecomers(Direction(12, 0.025, 0.05), seed=1, flows=2)[1] >= 0.97


@pytest.mark.slow
def test_flows_with_small_windows_do_not_swing_and_overflow_a_short_buffer():
    link = Direction(12, 0.02)
    bed = Testbed(link, link, seed=1)
    readers = [bed.add_flow(number / 2)[0] for number in range(4)]
    bed.rates([], 4)
    assert bed.measure(readers[0], 4).overflow < 0.005


@pytest.mark.slow
def test_eight_flows_do_not_take_each_others_overflow_for_the_links_own_loss():
    bed = Testbed(LINK, LINK, seed=2)
    for number in range(8):
        bed.add_flow(number * 0.9)
    bed.rates([], 9)
    packets, overflowed = bed.forward.packets, bed.forward.overflowed
    bed.rates([], 6)
    assert bed.forward.overflowed - overflowed <= 0.1 * (bed.forward.packets - packets)


@pytest.mark.parametrize(
    "link", [Direction(10, 0.04, queue_bdp=10), Direction(10, 0.1, queue_bdp=0.05), Direction(0.4, 0.003)]
)
def test_alone_it_keeps_the_queue_short_and_overflows_little(link):
    bed = Testbed(link, link, seed=1)
    reader, _ = bed.add_flow()
    seconds = 50 / link.mbit
    bed.rates([], seconds)
    packets, overflowed, queued = bed.forward.packets, bed.forward.overflowed, bed.forward.queue_seconds
    assert bed.rates([reader], seconds)[0] >= 0.88 * link.capacity
    packets = bed.forward.packets - packets
    assert bed.forward.overflowed - overflowed <= 0.03 * packets
    assert (bed.forward.queue_seconds - queued) / packets <= max(0.015, 3 * 0.012 / link.mbit)


@pytest.mark.slow
def test_it_holds_its_share_against_cubic_and_lets_the_queue_go_afterwards():
    link = replace(LINK, loss=0, rtt=0.1)
    bed = Testbed(link, link, seed=1)
    readers = [bed.add_flow()[0], Rival(bed.network, bed.forward, link.rtt / 2, start=0, stop=30)]
    bed.rates([], 10)
    assert min(bed.rates(readers, 20)) >= 0.3 * link.capacity
    bed.rates([], 26)
    packets, queued = bed.forward.packets, bed.forward.queue_seconds
    bed.rates([], 2)
    assert (bed.forward.queue_seconds - queued) / (bed.forward.packets - packets) <= 0.015

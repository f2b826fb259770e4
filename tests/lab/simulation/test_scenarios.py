"""The whole control law on links that change or are shared."""

from dataclasses import replace

import pytest

from tcpnc_udp.lab.simulation import scenarios
from tcpnc_udp.lab.simulation.rival import Rival
from tcpnc_udp.lab.simulation.testbed import Direction, Testbed

LINK = Direction(10, 0.03, 0.05)


@pytest.mark.parametrize("name", scenarios.CHANGES)
def test_it_recovers_from_a_change(name):
    assert scenarios.after_change(LINK, name, seed=1) >= 0.85


def test_both_directions_are_filled_at_once():
    assert scenarios.both_ways(LINK, seed=1) >= 0.85


def test_eight_flows_that_start_apart_share_equally():
    total, jain = scenarios.latecomers(LINK, seed=1)
    assert total >= 0.85
    assert jain >= 0.95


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

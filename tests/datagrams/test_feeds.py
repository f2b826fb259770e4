"""A feed and a VPN over links of many kinds, on the virtual clock. The limits leave room for other seeds."""

from dataclasses import replace

import pytest

from tcpnc_udp.config import Config
from tcpnc_udp.lab.simulation.feed import Feed
from tests.datagrams.inner_tcp import InnerTcp
from tests.datagrams.links import way

slow = pytest.mark.slow


def feed(*links, mbit=2, latency=0.1, backwards=False, **settings):
    ways = [way(link, number) for number, link in enumerate(links)]
    running = Feed(ways, Config(latency=latency, **settings), backwards=backwards)
    running.play(mbit, 3)
    return running


@pytest.mark.parametrize(
    ("link", "mbit", "latency", "missed", "wire"),
    [
        pytest.param("rate=100mbit,delay=10ms", 2, 0.1, 0, 1.08, id="no loss, no spares"),
        pytest.param("rate=25mbit,delay=12ms,loss=5%", 2, 0.1, 0.002, 1.18, id="retransmissions alone"),
        pytest.param("rate=50mbit,delay=75ms,loss=10%", 2, 0.1, 0.004, 1.55, id="spares alone"),
        pytest.param("rate=50mbit,delay=75ms,loss=10%", 2, 1.0, 0.002, 1.25, id="a long latency", marks=slow),
        pytest.param("rate=50mbit,delay=75ms,loss=10%", 15, 0.1, 0.003, 1.35, id="a fast feed", marks=slow),
        pytest.param("rate=10mbit,delay=50ms,loss=25%", 2, 0.1, 0.01, 1.95, id="heavy loss", marks=slow),
        pytest.param("rate=10mbit,delay=50ms,loss=25%", 2, 0.15, 0.01, 1.95, id="one dear try", marks=slow),
        pytest.param("rate=20mbit,delay=30ms,loss=5%,burst=4", 2, 0.1, 0.01, 1.5, id="runs of loss", marks=slow),
        pytest.param("rate=20mbit,delay=100ms,loss=0.7%", 2, 0.1, 0.003, 1.25, id="rare loss", marks=slow),
        pytest.param("rate=20mbit,delay=30ms,queue=5", 8, 0.1, 0.005, 1.25, id="a short queue", marks=slow),
        pytest.param("rate=50mbit,delay=10ms,jitter=8ms", 2, 0.1, 0, 1.15, id="reordering", marks=slow),
    ],
)
def test_the_latency_is_held_at_little_cost(link, mbit, latency, missed, wire):
    outcome = feed(link, mbit=mbit, latency=latency).measure(mbit, 8 if mbit < 5 else 3)
    assert outcome.missed <= missed
    assert outcome.wire_per_byte <= wire
    assert outcome.longest <= way(link).forward.emulation.delay + latency + 0.01


def test_lone_small_datagrams_are_protected_too():
    running = feed("delay=80ms,loss=15%", mbit=0.5, latency=0.05)
    assert running.measure(0.016, 15, size=100, frames_a_second=20).missed <= 0.01


@pytest.mark.parametrize("frames_a_second", [30, 800], ids=["in bursts", "evenly"])
def test_datagrams_a_little_larger_than_a_packet_share_packets(frames_a_second):
    running = feed("delay=10ms", mbit=1)
    before = running.source.connection.statistics().packets_sent
    sent = running.play(9.3, 1, size=1452, frames_a_second=frames_a_second)
    assert running.source.connection.statistics().packets_sent - before < 1.15 * len(sent)


def test_max_overhead_caps_the_spares_and_redundancy_fixes_them():
    link = "delay=75ms,loss=10%"
    assert feed(link, max_overhead=0.1).measure(2, 2).wire_per_byte < 1.07 * 1.12
    assert feed("delay=75ms", redundancy=1.5).measure(2, 2).wire_per_byte == pytest.approx(1.06 * 1.5, abs=0.03)


def test_max_rate_holds():
    outcome = feed("delay=10ms", max_rate=1e6).measure(2, 2)
    assert 0.45 < outcome.wire_per_byte < 0.51


def test_a_source_that_is_too_fast_gets_the_link_and_does_not_flood_it():
    link = way("rate=2mbit,delay=20ms,queue=1000")
    running = Feed([link], Config(latency=0.1))
    running.play(6, 3)
    outcome = running.measure(6, 3)
    assert 6 * (1 - outcome.missed) > 0.8 * 2
    assert outcome.longest < 0.02 + 0.1 + 0.02
    assert link.forward.overflowed == 0
    figures = running.source.connection.statistics().datagrams
    assert figures.dropped > 20 * figures.late_at_peer


@pytest.mark.parametrize("backwards", [False, True], ids=["from the client", "from the server"])
@pytest.mark.parametrize("seconds", [1, pytest.param(6, marks=slow), pytest.param(40, marks=slow)])
def test_after_an_outage_the_feed_is_live_within_a_second_and_nothing_is_stale(seconds, backwards):
    running = feed(f"rate=10mbit,delay=30ms,loss=2%,outage=4s-{4 + seconds}s", backwards=backwards)
    running.play(2, 4 + seconds + 1 - running.network.now)
    assert running.measure(2, 2).missed < 0.01
    assert max(running.delays.values()) < 0.03 + 0.1 + 0.01


def test_a_much_longer_route_becomes_the_paths_own_delay():
    link = way("delay=10ms")
    running = Feed([link], Config(latency=0.05))
    running.play(1, 2)
    link.forward.emulation = replace(link.forward.emulation, delay=0.2)
    running.play(1, 4)
    assert running.measure(1, 2).missed < 0.01


def test_a_second_path_hides_the_failure_of_the_first():
    running = feed("rate=20mbit,delay=15ms,loss=1%,outage=4s-6s", "rate=10mbit,delay=35ms,loss=1%")
    outcome = running.measure(2, 5)
    assert outcome.missed < 0.02
    assert outcome.wire_per_byte < 1.3


@slow
def test_a_feed_faster_than_either_path_takes_both():
    assert feed("rate=4mbit,delay=15ms,loss=2%", "rate=4mbit,delay=30ms", mbit=5).measure(5, 5).missed < 0.02


@slow
@pytest.mark.parametrize(
    "link", ["rate=10mbit,delay=12ms,loss=5%,queue=25", "rate=10mbit,delay=75ms,loss=10%,queue=125"]
)
def test_tcp_inside_sees_a_full_link_that_loses_only_when_it_sends_too_fast(link):
    inner = InnerTcp([links := way(link)])
    inner.goodput(8)
    emulation = links.forward.emulation
    assert inner.goodput(12) > 0.7 * emulation.rate / 8 * (1 - emulation.loss)
    figures = inner.flow.client.connection.statistics().datagrams
    assert figures.late_at_peer == 0
    assert figures.dropped > 0
    assert sorted(inner.rtts)[len(inner.rtts) // 2] < 4 * emulation.delay + 0.08

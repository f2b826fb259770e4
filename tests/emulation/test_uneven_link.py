from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.config import Emulation
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.emulation.droppers import Policer
from tcpnc_udp.emulation.link import Link

SLOTS = Emulation(trace=CapacityTrace([10, 10, 40, 100]))


def arrivals(link, times, size=1500):
    return [arrival for now in times for arrival, _ in link.send(bytes(size - 28), now)]


def test_a_trace_starts_with_the_first_datagram_and_repeats():
    assert arrivals(Link(SLOTS), [7.0] * 6) == pytest.approx([7.01, 7.01, 7.04, 7.1, 7.11, 7.11])


def test_small_datagrams_share_a_slot_and_one_may_straddle_two():
    assert arrivals(Link(SLOTS), [0.0] * 5, size=700) == pytest.approx([0.01, 0.01, 0.01, 0.01, 0.04])


def test_an_unused_slot_is_gone():
    assert arrivals(Link(SLOTS), [0.0, 0.02, 1000.05], size=100) == pytest.approx([0.01, 0.04, 1000.1])


def test_an_offset_moves_the_trace_and_the_delays():
    link = Link(SLOTS, start=5, offset=0.015, delays=[1, 1, 1, 2, 2, 2, 1])
    assert arrivals(link, [5.0]) == pytest.approx([7.025])


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=1).filter(any).map(sorted), st.integers(0, 800))
def test_slots_are_counted_across_laps(times, eighths):
    trace = CapacityTrace(125 * time for time in times)  # eighths of a second are exact
    slot = trace.slots_before(eighths / 8)
    assert trace.time_of(slot) >= eighths / 8
    assert slot == 0 or trace.time_of(slot - 1) < eighths / 8


def test_a_saturated_trace_carries_what_it_offers():
    link = Link(replace(SLOTS, queue=10))
    times = arrivals(link, [step / 1000 for step in range(3000)], size=1000)
    assert 1000 * sum(1.005 <= time < 2.005 for time in times) == link.offered_bytes(1.005, 2.005) == 60_000
    assert link.overflowed == 3000 - len(times) > 2500


@pytest.mark.parametrize("emulation", [SLOTS, Emulation(rate=1e6)])
def test_a_queue_of_bytes_holds_more_small_datagrams(emulation):
    assert len(arrivals(Link(emulation, queue_bytes=30_050), [0.0] * 1000, size=100)) == 301


def test_a_rate_that_replaces_a_trace_serves_its_queue_first():
    link = Link(SLOTS)
    arrivals(link, [0.0] * 4)
    link.emulation = Emulation(rate=12e6)
    assert arrivals(link, [0.0]) == pytest.approx([0.101])
    link.emulation = SLOTS
    assert arrivals(link, [0.0]) == pytest.approx([0.11])


def test_a_shorter_delay_does_not_overtake():
    link = Link(Emulation(delay=1))
    first = arrivals(link, [0.0])
    link.emulation = Emulation(delay=0.1)
    assert first + arrivals(link, [0.5, 2.0]) == [1, 1, 2.1]
    series = Link(Emulation(), delays=[0.05, 0.001])
    assert arrivals(series, [0.0, 0.015, 0.055]) == pytest.approx([0.05, 0.05, 0.056])


def test_a_policer_passes_its_bucket_and_then_its_rate_without_delay():
    link = Link(Emulation(), policer=Policer(rate=64e3, bucket=16_000))
    assert arrivals(link, [0.0] * 30, size=1000) == [0] * 16
    assert len(arrivals(link, [step / 64 for step in range(1, 641)], size=1000)) == 80
    assert link.offered_bytes(0, 10) == 80_000


def test_codel_spares_a_burst_and_sheds_a_standing_queue():
    link = Link(Emulation(rate=12e6, queue=10_000), codel=True)
    assert len(arrivals(link, [0.0] * 90)) == 90
    arrivals(link, [1 + step / 1020 for step in range(10_000)])
    assert link.overflowed == pytest.approx(200, abs=30)


def test_an_outage_loses_everything_and_offers_nothing():
    link = Link(Emulation(outage=(2, 4)))
    assert arrivals(link, [10.0, 11.9, 12.0, 13.9, 14.0]) == [10, 11.9, 14]
    link.emulation = replace(link.emulation, rate=8000)
    assert [link.offered_bytes(*span) for span in [(10, 20), (13, 15), (12, 13), (15, 16)]] == [8000, 1000, 0, 1000]


def test_the_percentile_is_of_the_waits_since_it_was_last_taken():
    link = Link(Emulation(rate=12e6 / 1.001))
    arrivals(link, [0.0] * 100)
    assert link.take_wait_p95() == 0.094
    arrivals(link, [1.0])
    assert link.take_wait_p95() == link.take_wait_p95() == 0

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcpnc_udp.control.delays import Delays
from tests.control.support import CLOCK_OFFSET, sample


def settled():
    delays = Delays(1.0)
    delays.add(sample(0, 0.02))
    return delays


def test_the_queues_of_the_two_ways_are_told_apart():
    delays = settled()
    for step in range(1, 500):
        delays.add(sample(step / 100, 0.03, 0.12))
    assert (delays.base, delays.queue, delays.return_wait) == pytest.approx((0.04, 0.01, 0.1))


def test_one_stalled_ack_is_not_taken_for_a_queue_on_the_way_back():
    delays = settled()
    for step in range(1, 300):
        delays.add(sample(step / 100, 0.02))
    delays.add(sample(3, 0.02, 4))
    assert delays.return_wait < 0.01


@pytest.mark.parametrize("jump", [-8, -0.18, 0.005, 0.18, 8])
def test_a_jump_of_either_clock_is_no_queue(jump):
    delays = settled()
    delays.add(sample(1, 0.02, offset=CLOCK_OFFSET + jump))
    assert delays.queue == pytest.approx(0, abs=1e-9)
    delays.add(sample(2, 0.03, offset=CLOCK_OFFSET + jump))
    assert delays.queue == pytest.approx(0.01)


def test_round_trips_that_our_stopped_clock_cut_short_are_forgotten():
    delays = settled()
    delays.add(sample(1, 0.02, -0.019))
    assert delays.add(sample(1.1, 0.02, offset=CLOCK_OFFSET + 8))
    assert delays.base == pytest.approx(0.04)


def test_a_longer_route_becomes_part_of_the_base():
    delays = settled()
    delays.lengthen(0.03)
    delays.add(sample(1, 0.055))
    assert (delays.base, delays.queue) == pytest.approx((0.07, 0.005))


@given(st.lists(st.tuples(st.floats(0.001, 2), st.floats(0.001, 2), st.floats(-100, 100)), min_size=1))
def test_a_queue_is_never_longer_than_its_round_trip_allows(samples):
    delays = Delays(1.0)
    for step, (out, back, offset) in enumerate(samples):
        delays.add(sample(step, out, back, offset=offset))
        assert 0 <= delays.queue <= out + back - delays.base

import pytest

from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Round
from tcpnc_udp.control.slow_start import FIRST_WINDOW, QUEUED_SAMPLES, SlowStart
from tcpnc_udp.control.units import PACKET
from tests.control.support import sample


def after_a_flight(base, queue=0.0, in_flight=1e9):
    start = SlowStart()
    start.on_feedback(sample(0, base / 2, passed=FIRST_WINDOW, in_flight=in_flight), queue, base, 0)
    return start.window / FIRST_WINDOW


def round_of(packets, loss=0.0):
    return Round(0, 0, duration=0.1, passed=packets * PACKET, fates=Tally(packets, packets * loss, packets * loss))


def test_the_window_doubles_on_a_short_path_and_grows_faster_on_a_long_one():
    assert (after_a_flight(0.01), after_a_flight(0.6)) == (2, 4)


def test_it_does_not_grow_into_a_long_queue():
    assert after_a_flight(0.2, queue=0.19) == 1


def test_a_window_that_is_not_used_does_not_grow():
    start = SlowStart()
    for step in range(100):
        start.on_feedback(sample(step, 0.02), 0, 0.04, 0)
    assert start.window == FIRST_WINDOW


def test_a_standing_queue_ends_it_at_the_rate_of_the_arrivals():
    start = SlowStart()
    ended = [start.on_feedback(sample(0, 0.1 + step / 50), 0.08, 0.04, 0) for step in range(QUEUED_SAMPLES)]
    assert ended == [False] * (QUEUED_SAMPLES - 1) + [True]
    assert start.rate == pytest.approx(50 * PACKET)


def test_neither_jitter_nor_the_wait_behind_losses_ends_it():
    start = SlowStart()
    assert not any(start.on_feedback(sample(step, 0.1), 0.08 * (step % 3 > 0), 0.04, 0) for step in range(31))
    assert not any(start.on_feedback(sample(step, 0.1, after_loss=True), 0.08, 0.04, 0) for step in range(30))


def test_overflow_ends_it_and_random_loss_does_not():
    start = SlowStart()
    assert not any(start.on_round(round_of(packets, 0.25)) for packets in (40, 80, 160, 320))
    start = SlowStart()
    assert [start.on_round(round_of(*figures)) for figures in ((100,), (200, 0.45))] == [False, True]
    assert start.rate == pytest.approx(1100 * PACKET)

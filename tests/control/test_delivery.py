import math

import pytest

from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.units import PACKET
from tests.control.support import sample

RATE = 1000 * PACKET


def measured(times, *, slack_from=math.inf):
    """Of packets that left and arrived at these pairs of times."""
    delivery = Delivery()
    delivery.restart(RATE, 0)
    for sent_at, arrived_at in times:
        if sent_at >= slack_from:
            delivery.note_slack(sent_at)
        delivery.add(sample(sent_at, arrived_at - sent_at), span=0.1, horizon=0.05)
    return delivery


def evenly(begin, end, rate):
    return [(time := begin + step / rate, time + 0.02) for step in range(round((end - begin) * rate))]


def test_the_rate_follows_the_arrivals_within_a_span():
    assert measured(evenly(0, 1, 1000) + evenly(1, 1.12, 250)).rate == pytest.approx(RATE / 4, rel=0.01)


def test_slack_may_raise_the_rate_but_not_lower_it():
    assert measured(evenly(0, 1, 1000) + evenly(1, 5, 10), slack_from=1).rate == pytest.approx(RATE, rel=0.02)
    assert measured(evenly(0, 1, 2000), slack_from=0).rate == pytest.approx(2 * RATE, rel=0.02)


def test_a_stall_leaves_half_the_rate():
    assert measured(evenly(0, 1, 1000) + evenly(9, 9.001, 1000)).rate > 0.45 * RATE


def test_neither_our_own_queue_nor_our_own_pauses_make_arrivals_late():
    queueing = [(step / 2000, 0.02 + step / 1000) for step in range(2000)]
    pausing = [times for start in range(20) for times in evenly(start / 10, start / 10 + 0.05, 1000)]
    assert max(measured(queueing).lateness, measured(pausing).lateness) < 1e-4


def test_a_queue_that_other_flows_slowly_lengthen_does_not_make_arrivals_late():
    assert measured((sent_at, 0.02 + 1.1 * sent_at) for sent_at, _ in evenly(0, 2, 1000)).lateness == 0


def test_arrivals_in_bunches_are_late_but_do_not_swing():
    delivery = measured((sent_at, 0.02 + math.ceil(sent_at / 0.02) * 0.02) for sent_at, _ in evenly(0, 8, 1000))
    assert delivery.lateness > 0.005
    assert delivery.swing < 0.15


@pytest.mark.parametrize("our_doing", [True, False])
def test_a_climb_of_our_own_making_leaves_no_swing(our_doing):
    delivery = measured(evenly(0, 0.3, 4000))
    if our_doing:
        delivery.note_climb()
    for sent_at, arrived_at in evenly(0.3, 4, 4000):
        delivery.add(sample(sent_at, arrived_at - sent_at), span=0.1, horizon=0.05)
    assert (delivery.swing < 0.1) == our_doing


def test_a_rate_that_comes_and_goes_swings():
    assert measured(times for at in range(8) for times in evenly(at, at + 1, 1500 if at % 2 else 500)).swing > 0.3

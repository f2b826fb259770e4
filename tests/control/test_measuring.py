"""What the law's model makes of a stream of ACKs."""

import random

import pytest

from tcpnc_udp.control.delays import Delays
from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.forecast import Forecast
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.target import even_target, fitted
from tcpnc_udp.control.units import PACKET

RTT, CLOCK_OFFSET = 0.06, 1234.5


def ack(sent_at, queue=0.0, wait=0.0):
    rtt = RTT + queue + wait
    return Feedback(sent_at + rtt, sent_at, rtt, CLOCK_OFFSET + sent_at + RTT / 2 + queue, PACKET, 0)


def test_a_wait_on_the_way_back_is_not_taken_for_a_queue():
    delays = Delays()
    delays.add(ack(0), RTT)
    delays.add(ack(1, queue=0.02, wait=0.05), RTT)
    assert delays.queue == pytest.approx(0.02)


@pytest.mark.parametrize("drift", [1e-3, -1e-3])
def test_clocks_that_drift_apart_make_no_queue(drift):
    delays = Delays()
    for second in range(100):
        sample = ack(second)
        delays.add(sample._replace(arrived_at=sample.arrived_at + drift * second), RTT)
    assert delays.queue == 0


def deliver(delivery, start, gaps, *, held=False, waited=1):
    for gap in gaps:
        start += gap
        if held:
            delivery.hold(start)
        delivery.add(ack(start), 0.1, RTT, waited)
    return start


@pytest.mark.parametrize(("held", "gap", "packets"), [(False, 0.002, 500), (True, 0.002, 1000), (True, 0.0005, 2000)])
def test_a_sender_that_does_not_fill_the_link_may_raise_its_rate_but_not_lower_it(held, gap, packets):
    delivery = Delivery()
    delivery.restart(1000 * PACKET, 0)
    deliver(delivery, 0, [gap] * 500, held=held)
    assert delivery.rate == pytest.approx(packets * PACKET, rel=0.02)


def test_pauses_of_the_sender_do_not_lower_the_rate_of_a_link_that_kept_nothing_waiting():
    delivery = Delivery()
    delivery.restart(1000 * PACKET, 0)
    deliver(delivery, 0, ([0.001] * 20 + [0.02]) * 30, waited=0)
    assert delivery.rate == pytest.approx(1000 * PACKET, rel=0.02)


def test_one_stall_does_not_take_the_rate_to_nothing():
    delivery = Delivery()
    delivery.restart(1000 * PACKET, 0)
    deliver(delivery, 0, [0.001] * 300 + [5, 0.001])
    assert delivery.rate > 300 * PACKET


@pytest.mark.parametrize(("lasts", "low", "high"), [(1, 85, 115), (30, 135, 150)])
def test_a_high_rate_is_expected_to_last_only_where_changes_have_lasted(lasts, low, high):
    forecast, draw = Forecast(100), random.Random(1)
    for _ in range(3000 // lasts):
        rate = draw.uniform(50, 150)
        for _ in range(lasts):
            forecast.add(rate, 0.05, 0.05)
    assert low < forecast.after(150) <= high


@pytest.mark.parametrize("room", [0.005, 0.02, 1])
def test_in_any_buffer_the_target_fits_and_the_slower_flow_keeps_the_larger_one(room):
    slow, fast = (fitted(even_target(rate), room, rate) for rate in (1e6, 2e6))
    assert fast < slow < room


def test_the_min_rtt_falls_at_once_and_rises_only_with_age():
    rtt = RttEstimate(1)
    for sample in [0.05, 0.01] + [0.08] * 1000:
        rtt.add(sample)
    assert rtt.min_rtt == 0.01
    risen = 0
    for _ in range(8):
        rtt.add(0.08)
        risen += rtt.age()
    assert (rtt.min_rtt, risen) == pytest.approx((0.08, 0.07))

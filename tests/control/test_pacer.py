import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcpnc_udp.control.pacer import IDLE_BURST, Pacer
from tcpnc_udp.control.units import PACKET


@given(st.floats(1e4, 1e7), st.floats(0, 0.002))
def test_it_keeps_its_rate_although_timers_are_late(rate, lateness):
    pacer, now, sent = Pacer(rate, 0), 0.0, 0
    while now < 0.2:
        while pacer.allowance(now) > 0:
            pacer.spend(PACKET)
            sent += PACKET
        last, now = now, pacer.ready_at() + lateness
    assert sent == pytest.approx(IDLE_BURST + rate * last, abs=PACKET + 1)


@pytest.mark.parametrize("rate", [1e4, 1e8])
def test_idling_earns_only_a_few_packets_or_milliseconds(rate):
    assert 2 * PACKET < Pacer(rate, 0).allowance(3600) < max(5 * PACKET, 0.005 * rate)


def test_a_new_rate_counts_from_when_it_is_set():
    pacer = Pacer(1000, 0)
    pacer.spend(IDLE_BURST + 2000)
    pacer.allowance(1)
    pacer.rate = 2000
    assert pacer.ready_at() == pytest.approx(1.5, abs=0.001)


def test_a_smooth_pacer_wakes_sooner_and_makes_up_for_no_pause_with_a_burst():
    pacer = Pacer(5000 * PACKET, 0)
    pacer.smooth = True
    assert pacer.allowance(0.01) <= 2 * PACKET
    pacer.spend(3 * PACKET)
    assert 0.01 < pacer.ready_at() < 0.0105

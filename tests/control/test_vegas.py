import pytest

from tcpnc_udp.control.units import PACKET
from tcpnc_udp.control.vegas import JITTER, MAX_PROBE, even_target, fitted, probing, reserve


def test_the_target_falls_as_the_rate_rises_so_that_flows_converge():
    targets = [even_target(mbit * 125_000) for mbit in (0.064, 1, 20, 100, 10_000)]
    assert targets == sorted(targets, reverse=True)
    assert targets[2:4] == pytest.approx([0.007, 0.004], abs=0.0003)


def test_a_slow_link_keeps_about_two_packets_queued():
    assert 1.5 < even_target(8000) * 8000 / PACKET < 2.5


def test_a_target_is_bent_into_a_short_buffer_and_slower_flows_keep_the_larger():
    assert fitted(0.007, 0.1) == 0.007
    assert fitted(0.02, 0.03) < fitted(0.04, 0.03) < 0.6 * 0.03


def test_no_reserve_is_kept_while_nothing_is_late():
    assert reserve(0.06, swing=0.5, lateness=0) == 0


def test_the_reserve_grows_with_the_swing_and_the_round_trip():
    assert JITTER == reserve(0.03, 0, 0.0028) < reserve(0.03, 0.2, 0.0028) < reserve(0.05, 0.2, 0.0028)
    assert reserve(0.06, 0.2, 0.02) < reserve(0.06, 5, 5) < 0.2


def test_probing_doubles_from_the_second_empty_round_up_to_a_limit():
    assert [probing(0.005, 0.1, rounds) for rounds in (0, 1, 2, 3, 10**6)] == [0.005, 0.005, 0.01, 0.02, MAX_PROBE / 10]

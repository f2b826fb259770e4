import random

import pytest

from tcpnc_udp.control.forecast import Forecast

SPAN = 0.1


def after(rates):
    forecast = Forecast()
    forecast.mean = 100
    for rate in rates:
        for _ in range(5):
            forecast.add(rate, SPAN / 4.9, SPAN)
    return forecast


def noise(seed, spans=300):
    draw = random.Random(seed)
    return [draw.uniform(60, 140) for _ in range(spans)]


def test_with_no_history_a_measurement_is_believed():
    assert after([]).after(150) == 150


@pytest.mark.parametrize("seed", range(5))
def test_a_rate_that_is_new_every_moment_is_expected_to_return_to_its_mean(seed):
    assert after(noise(seed)).after(160) == pytest.approx(100, abs=20)


@pytest.mark.parametrize("seed", range(5))
def test_a_rate_that_holds_for_seconds_is_expected_to_stay(seed):
    assert after(rate for rate in noise(seed, 20) for _ in range(15)).after(160) == pytest.approx(160)


@pytest.mark.parametrize("seed", range(5))
def test_a_real_fall_on_a_noisy_link_is_believed_within_a_second(seed):
    assert after(noise(seed) + [20] * 10).after(20) < 40

"""A slice of the sweep over random links. bench/sweep.py runs as many as are wanted."""

import statistics

import pytest

from tcpnc_udp.lab.simulation.sweep import random_link, run_link

MAX_PACKETS = 12_000  # so that the slice is quick


def is_small(seed):
    link, _ = random_link(seed)
    return link.mbit * 125_000 / 1500 * max(4, 100 * link.rtt) <= MAX_PACKETS


@pytest.mark.slow
def test_the_first_small_links_are_filled_and_not_flooded():
    seeds = [seed for seed in range(1, 100) if is_small(seed)][:12]
    outcomes = [run_link(seed) for seed in seeds]
    wandering = [random_link(seed)[0].rate_spread > 0 for seed in seeds]
    shares = [outcome.of_capacity for outcome in outcomes]
    assert statistics.median(shares) >= 0.92
    assert any(wandering)
    assert all(share >= (0.6 if wanders else 0.8) for share, wanders in zip(shares, wandering, strict=True))
    assert statistics.median(outcome.overflow for outcome in outcomes) <= 0.01
    assert max(outcome.longest_gap for outcome in outcomes) < 10


def test_the_links_span_the_stated_ranges():
    links = [random_link(seed)[0] for seed in range(1000)]
    ranges = {"mbit": (0.2, 200), "rtt": (0.001, 1), "burst": (1, 10), "queue_bdp": (0.05, 10)}
    for name, (low, high) in ranges.items():
        values = [getattr(link, name) for link in links]
        assert low <= min(values) < 1.1 * low and 0.9 * high < max(values) <= high
    assert 0.39 < max(link.loss for link in links) <= 0.4

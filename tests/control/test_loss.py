import pytest

from tcpnc_udp.config import Emulation
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.emulation.link import Link


def feed(estimate, packets, loss, burst=1, seed=0):
    link, in_run = Link(Emulation(loss=loss, burst=burst, seed=seed)), False
    for _ in range(packets):
        lost = not link.send(b"x", 0)
        estimate.add(Tally(1, lost, lost and not in_run), packets_per_rtt=50)
        in_run = lost
    return estimate.tally


@pytest.mark.parametrize(("loss", "burst"), [(0, 1), (0.05, 1), (0.3, 1), (0.1, 5)])
def test_it_settles_on_the_rate_and_the_length_of_runs(loss, burst):
    estimate = LossEstimate()
    feed(estimate, 3000, loss, burst)
    tallies = [(tally.rate, tally.burst) for tally in (feed(estimate, 500, loss, burst, seed) for seed in range(20))]
    rate, length = (sum(values) / len(values) for values in zip(*tallies, strict=True))
    assert rate == pytest.approx(loss, rel=0.15)
    assert length == pytest.approx(max(burst, 1 / (1 - loss)), rel=0.2)


@pytest.mark.parametrize(("before", "after"), [(0.01, 0.3), (0.3, 0.01)])
def test_it_follows_a_change_within_four_round_trips(before, after):
    estimate = LossEstimate()
    feed(estimate, 5000, before)
    assert abs(feed(estimate, 200, after, seed=1).rate - after) < 0.1


def test_one_long_run_is_no_proof_of_a_higher_rate_and_many_short_ones_are():
    usual = Tally(5000, 100, 100)
    assert Tally(200, 40, 2).sigmas_above(usual) < 2
    assert Tally(200, 40, 35).sigmas_above(usual) > 4


def test_old_counts_fade_to_the_memory():
    tally = Tally(1000, 100, 100)
    tally.add(Tally(100, 0, 0), memory=600)
    assert tally == Tally(600, 50, 50)

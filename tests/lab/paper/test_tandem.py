"""Short runs of the paper's simulations."""

import pytest

from tcpnc_udp.lab.paper.deliveries import Deliveries
from tcpnc_udp.lab.paper.experiments.fairness import settled_rates, share
from tcpnc_udp.lab.paper.tandem import Tandem, compete, fair_share
from tcpnc_udp.lab.simulation.scenarios import jain_index


@pytest.mark.parametrize("first", ["paper", "tcp"])
@pytest.mark.slow
def test_a_coded_latecomer_gets_an_equal_share(first):
    rates = settled_rates(share(first, "paper", seconds=220, seed=1))
    assert jain_index(rates) >= 0.98
    assert sum(rates) == pytest.approx(1, abs=0.01)


def test_jain_index():
    assert [jain_index(rates) for rates in ([3, 3], [1, 0], [3, 1])] == [1, 0.5, 0.8]


@pytest.mark.slow
def test_at_the_papers_best_r_coding_fills_the_lossy_path():
    figures = compete("paper", 0.05, 1.25, seconds=150, seed=1)
    assert figures.seen_mbit >= 0.39
    assert figures.payload_mbit == pytest.approx(0.937 * figures.mbit)
    assert figures.p99_delay > 5  # seen is not delivered


@pytest.mark.slow
def test_too_much_redundancy_costs_throughput_and_buys_prompt_delivery():
    figures = compete("paper", 0.05, 1.5, seconds=70, seed=1)
    assert figures.mbit == pytest.approx(0.5 / 1.5, rel=0.02)
    assert figures.p99_delay < 3


@pytest.mark.slow
def test_an_automatic_r_follows_the_loss():
    assert compete("paper", 0.02, None, seconds=90, seed=1).mbit >= 0.9 * fair_share(0.02)


def test_without_coding_or_without_redundancy_the_lossy_path_is_nearly_idle():
    uncoded, bare = compete("tcp", 0.05, None, seconds=1500, seed=1), compete("paper", 0.05, 1, seconds=400, seed=1)
    assert 0.003 < uncoded.mbit < bare.seen_mbit < 0.03


def test_a_seed_fixes_the_run():
    runs = [compete("paper", 0.05, 1.25, seconds=8, seed=seed) for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("protocol", ["paper", "tcp"])
def test_slow_start_runs_with_no_false_timeout(protocol):
    tandem = Tandem(0, seed=1)
    tandem.add_flow(protocol)
    tandem.network.run_until(12)
    [flow] = tandem.flows
    assert flow.timeouts == 0
    assert flow.deliveries.rate(9.5, 12) > 20  # one more packet in each round trip would give 14
    assert min(flow.deliveries.delays(0, 12)) == pytest.approx(4 * (0.1 + 0.008))


def test_a_packet_that_is_never_decoded_still_counts_towards_the_delay():
    log = Deliveries(1000)
    log.on_sent(3, now=1)
    log.on_delivered(1, now=2)
    log.on_seen(2, now=3)
    assert (log.delays(0, 10), log.rate(0, 10), log.seen_rate(0, 10)) == ([1, 9], 0.1, 0.2)

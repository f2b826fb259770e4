import math

import pytest

from tcpnc_udp.lab.paper.daisy_chain import DaisyChain, in_transit, theorem_queues
from tcpnc_udp.lab.paper.experiments import chain

EQUAL, UNEQUAL = chain.CHAINS.values()


def test_the_theorems_formula():
    assert theorem_queues(0.5, EQUAL) == pytest.approx([1.33, 1.62, 1.92, 2.21], abs=0.006)


def test_on_perfect_links_only_transit_and_feed_forward_fill_the_queues():
    model = DaisyChain([1, 1, 1], seed=1)
    expected = [sum(parts) for parts in zip(theorem_queues(0.3, [1] * 3), in_transit(0.3, [1] * 3), strict=True)]
    assert expected == pytest.approx([0.6, 0.9, 0.9])
    assert model.run(0.3, 5000) == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("name", chain.CHAINS)
def test_queues_are_within_a_tenth_of_the_theorem(name):
    for row in chain.queues(name, load=0.625, slots=20_000, seed=1):
        assert row["queue_less_transit"] == pytest.approx(row["theorem"], rel=0.1)


def test_near_capacity_recoding_is_stable_and_forwarding_is_not():
    rate = 0.95 * min(UNEQUAL)
    recoding, forwarding = DaisyChain(UNEQUAL, seed=1), DaisyChain(UNEQUAL, seed=1, recoding=False)
    for model in (recoding, forwarding):
        model.run(rate, 3000)
    assert recoding.queues[0] < 60
    assert forwarding.queues[0] == pytest.approx(3000 * (rate - math.prod(UNEQUAL)), rel=0.15)


@pytest.mark.parametrize(("recoding", "capacity"), [(True, min(UNEQUAL)), (False, math.prod(UNEQUAL))])
def test_an_overloaded_chain_decodes_everything_at_its_capacity(recoding, capacity):
    model = DaisyChain(UNEQUAL, seed=1, recoding=recoding)
    model.run(1, 1200)
    model.drain()
    assert model.delivered == 1200
    assert model.delivered / model.slots == pytest.approx(capacity, rel=0.08)

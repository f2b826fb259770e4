import math

import galois
import numpy as np
import pytest

from tcpnc_udp.lab.paper.experiments.field import throughput
from tcpnc_udp.lab.paper.fields import Field, Knowledge, count_misses


@pytest.mark.parametrize("order", [2, 16])
def test_the_tables_agree_with_galois(order):
    field, oracle, elements = Field(order), galois.GF(order), np.arange(order)
    assert np.array_equal(field.multiply(elements[:, None], elements), oracle(elements)[:, None] * oracle(elements))
    for divisor in range(1, order):
        assert np.array_equal(field.multiply(field.divide(elements, divisor), np.array(divisor)), elements)


def test_only_fields_that_add_by_xor_are_taken():
    with pytest.raises(ValueError, match="power of two"):
        Field(7)


@pytest.mark.parametrize("order", [2, 16])
def test_the_seen_packets_are_the_pivots_as_the_window_slides(order):
    draw, knowledge = np.random.default_rng(1), Knowledge(Field(order))
    matrix, seen, first = np.zeros((24, 16), int), set(), 0
    for step, row in enumerate(matrix):
        end = min(4 + step // 2, 16)
        row[first:end] = draw.integers(order, size=end - first)
        seen.add(knowledge.add(first, row[first:end]))
        first = draw.integers(first, knowledge.oldest_unseen + 1)
        if step % 6 == 5:
            pivots = {int(np.flatnonzero(line)[0]) for line in galois.GF(order)(matrix).row_reduce() if line.any()}
            assert seen - {None} == pivots
            assert knowledge.oldest_unseen == min(set(range(17)) - pivots)


@pytest.mark.parametrize("order", [2, 16])
def test_the_lemma_a_reception_misses_the_next_packet_once_in_q(order):
    trials, chance = 100_000, 1 / order
    misses = count_misses(Field(order), receivers=100, draws=1000, seed=1)
    assert abs(misses - trials * chance) < 4 * math.sqrt(trials * chance * (1 - chance))


@pytest.mark.slow
def test_a_small_field_costs_little_until_tcp_heeds_its_duplicate_acks():
    field = Field(16)
    assert throughput(field, 120, seed=1, fast_retransmit=False) > 0.37
    assert throughput(field, 120, seed=1, fast_retransmit=True) < 0.3

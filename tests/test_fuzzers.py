"""A slice of each harness in fuzz/, so that none of them rots."""

import importlib
import random

import pytest

from fuzz import hoarding
from tests.marks import slow

INPUTS = {"packets": 500, "connection": 300, "joins": 50, "links": 100, "resume": 100, "ssh_start": 500, "datagrams": 6}


def inputs(count):
    draw = random.Random(0)
    return (draw.randbytes(draw.randrange(300)) for _ in range(count))


@pytest.mark.parametrize("times", [1, *slow(6)])
@pytest.mark.parametrize("name", INPUTS)
def test_random_input_breaks_no_assertion(name, times):
    harness = importlib.import_module(f"fuzz.{name}")
    for data in inputs(times * INPUTS[name]):
        harness.check(data)


@pytest.mark.slow
def test_a_peer_that_repeats_itself_makes_a_connection_hold_no_more():
    growths = [growth for data in inputs(40) if (growth := hoarding.growth(data[:20])) is not None]
    assert len(growths) >= 3, "too few connections lasted"
    assert max(growths) <= hoarding.SLACK

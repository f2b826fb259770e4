"""Random schedules against the promise: those that Hypothesis chooses, and seeded ones."""

from collections import Counter

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from fuzz import schedules
from tests.protocol.schedule import CONFIG, STEPS, Schedule

CONFIGS = st.fixed_dictionaries({name: st.sampled_from(values) for name, values in CONFIG.items()})
ARGUMENTS = {name: st.tuples(st.just(name), *map(st.sampled_from, values)) for name, values in STEPS.items()}


class Promise(RuleBasedStateMachine):
    schedule = None

    @initialize(client=CONFIGS, server=CONFIGS, seed=st.integers(0, 1000))
    def connect(self, client, server, seed):
        self.schedule = Schedule(client, server, seed)

    @rule(step=ARGUMENTS["write"] | ARGUMENTS["change_link"], then=ARGUMENTS["wait"])
    def traffic(self, step, then):
        self.schedule.take(*step)
        self.schedule.take(*then)

    @rule(step=st.one_of(*ARGUMENTS.values()))
    def event(self, step):
        self.schedule.take(*step)

    def teardown(self):
        if self.schedule:
            self.schedule.conclude()


TestPromise = pytest.mark.slow(Promise.TestCase)
TestPromise.settings = settings(
    max_examples=80,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize("kind", schedules.KINDS)
def test_a_few_seeded_schedules_keep_the_promise(kind):
    totals = Counter()
    assert "no error" in {schedules.run(seed, totals, verbose=False, kind=kind) for seed in range(30)}
    assert totals["bytes_read"] > 100_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "count", "rare"), [("plain", 400, ["BrokenPipeError"]), ("paths", 200, []), ("streams", 200, [])]
)
def test_many_seeded_schedules_keep_it_and_reach_every_ending(kind, count, rare):
    totals = Counter()
    outcomes = {schedules.run(seed, totals, verbose=False, kind=kind) for seed in range(count)}
    assert outcomes >= {"no error", "ConnectionResetError", "TimeoutError and TimeoutError", *rare}
    assert totals["bytes_read"] > 1_000_000


@pytest.mark.parametrize(("seed", "kind"), [(1504, "plain"), (11515, "plain"), (2569, "streams")])
def test_schedules_that_once_stalled(seed, kind):
    assert schedules.run(seed, Counter(), verbose=False, kind=kind) == "no error"

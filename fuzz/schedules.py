"""Run many random schedules against the promise: python -m fuzz.schedules COUNT [FIRST_SEED] [KIND]

KIND is plain, paths or streams; by default each seed runs all three.
A failure prints its seed, and `python -m fuzz.schedules 1 SEED KIND` repeats it step by step.
"""

import random
import sys
import time
import traceback
from collections import Counter

from tests.protocol.schedule import CONFIG, Schedule
from tests.protocol.wide_schedules import BondedSchedule, TunnelSchedule

KINDS = {"plain": Schedule, "paths": BondedSchedule, "streams": TunnelSchedule}
MAX_STEPS = 30
WEIGHTS = {"write": 10, "wait": 10, "change_link": 6, "close": 0.5, "abort": 0.15, "outage": 0.2}  # otherwise 1
WEIGHTS |= {"change_way": 4, "stream": 2}


def run(seed: int, totals: Counter[str], *, verbose: bool, kind: str = "plain") -> str:
    draw, choices = random.Random(seed), KINDS[kind].steps
    client, server = [{name: draw.choice(values) for name, values in CONFIG.items()} for _ in range(2)]
    names = draw.choices(list(choices), [WEIGHTS.get(name, 1) for name in choices], k=draw.randint(1, MAX_STEPS))
    steps = [(name, [draw.choice(values) for values in choices[name]]) for name in names]
    if verbose:
        print(client, server, *steps, sep="\n")
    schedule = KINDS[kind](client, server, seed)
    for name, arguments in steps:
        schedule.take(name, *arguments)
    outcome: str = schedule.conclude()
    pair = schedule.pair
    delivered = sum(end.connection.statistics().bytes_delivered for end in pair.ends)
    totals.update(steps=len(steps), datagrams=len(pair.log), bytes_read=delivered)
    return outcome


def main(count: int, first_seed: int = 0, *kinds: str) -> int:
    totals: Counter[str] = Counter()
    outcomes: Counter[str] = Counter()
    for done, seed in enumerate(range(first_seed, first_seed + count), 1):
        for kind in kinds or KINDS:
            try:
                outcomes[run(seed, totals, verbose=count == 1, kind=kind)] += 1
            except Exception:
                outcomes["FAILED"] += 1
                print(f"seed {seed} of kind {kind} failed:\n{traceback.format_exc(limit=-2)}", flush=True)
        if done % 5000 == 0 or done == count:
            print(f"{done} seeds, {time.process_time():.0f} s of CPU: {dict(totals)} {dict(outcomes)}", flush=True)
    return 1 if outcomes["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0, *sys.argv[3:]))

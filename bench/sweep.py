"""The default mode on the virtual clock: over random links, alone and bonded, and links that change or are shared."""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor

from tcpnc_udp.lab.simulation import scenarios
from tcpnc_udp.lab.simulation.bonding import against_best_single, random_links
from tcpnc_udp.lab.simulation.sweep import random_link, run_link
from tcpnc_udp.lab.simulation.testbed import Direction

SCENARIO_LINKS = (
    Direction(25, 0.025, 0.05),
    Direction(20, 0.06, 0.05, burst=4),
    Direction(10, 0.1, 0.1),
    Direction(30, 0.02),
    Direction(4, 0.4, 0.02),
)
WORST = 8


def describe(link: Direction) -> str:
    loss = f"{link.loss:.0%} loss" + f" in runs of {link.burst:.1f}" * (link.loss > 0 and link.burst > 1)
    wander = f", rate wandering by {link.rate_spread:.0%}" * (link.rate_spread > 0)
    return f"{link.mbit:.3g} Mbit/s, {link.rtt * 1000:.0f} ms, {loss}, queue of {link.queue}{wander}"


def links(seeds: range, pool: ProcessPoolExecutor) -> None:
    outcomes = dict(zip(seeds, pool.map(run_link, seeds), strict=True))
    for figure in ("of_capacity", "overflow", "longest_gap"):
        values = sorted(getattr(outcome, figure) for outcome in outcomes.values())
        marks = {"least": 0, "p5": 0.05, "median": 0.5, "p95": 0.95, "most": 1}
        print(figure, *(f"{name} {values[round(at * (len(values) - 1))]:.3f}" for name, at in marks.items()), sep="  ")
    slowest = sorted(seeds, key=lambda seed: outcomes[seed].of_capacity)[:WORST]
    for seed in slowest + sorted(seeds, key=lambda seed: -outcomes[seed].overflow)[: WORST // 2]:
        got = outcomes[seed]
        print(f"seed {seed}: {got.of_capacity:.3f}, overflow {got.overflow:.3f}; {describe(random_link(seed)[0])}")


def changes(seeds: range, pool: ProcessPoolExecutor) -> None:
    runs = [(link, seed) for link in SCENARIO_LINKS for seed in seeds]
    jobs = {
        name: [pool.submit(scenarios.after_change, link, name, seed) for link, seed in runs]
        for name in scenarios.CHANGES
    }
    jobs["both ways"] = [pool.submit(scenarios.both_ways, *run) for run in runs]
    crowds = [pool.submit(scenarios.latecomers, *run) for run in runs]

    def report(name: str, values: list[float], wanted: float) -> None:
        least, (link, seed) = min(zip(values, runs, strict=True), key=lambda pair: pair[0])
        met = f"{sum(value >= wanted for value in values)} of {len(values)} reach {wanted}"
        print(
            f"{name}: median {statistics.median(values):.2f}; {met}; least {least:.2f} ({describe(link)}, seed {seed})"
        )

    for name, futures in jobs.items():
        report(name, [future.result() for future in futures], 0.85)
    report("8 flows", [crowd.result()[0] for crowd in crowds], 0.85)
    report("8 flows, Jain's index", [crowd.result()[1] for crowd in crowds], 0.95)


def bonding(seeds: range, pool: ProcessPoolExecutor) -> None:
    outcomes = dict(zip(seeds, pool.map(against_best_single, map(random_links, seeds), seeds), strict=True))
    for column, figure in enumerate(("of the best single link", "of capacity")):
        shares = {seed: outcome[column] for seed, outcome in outcomes.items()}
        print(f"{figure}: least {min(shares.values()):.3f}, median {statistics.median(shares.values()):.3f}")
        for seed in sorted(seeds, key=shares.__getitem__)[: WORST // 2]:
            print(f"  seed {seed}: {shares[seed]:.3f}", *map(describe, random_links(seed)), sep="; ")


def main() -> None:
    studies = {"links": links, "changes": changes, "bonding": bonding}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("count", type=int, help="how many seeds")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    args = parser.parse_args()
    if args.count < 1:
        parser.error("count must be at least 1")
    with ProcessPoolExecutor(args.jobs) as pool:
        studies[args.study](range(args.first, args.first + args.count), pool)


if __name__ == "__main__":
    main()

"""Bonding on the virtual clock: random pairs and triples of links, against the widest of each alone."""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor

from bench.sweep import describe
from tcpnc_udp.lab.simulation.bonding import against_best_single, random_links

WORST = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="how many seeds")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    args = parser.parse_args()
    if args.count < 1:
        parser.error("count must be at least 1")
    seeds = range(args.first, args.first + args.count)
    with ProcessPoolExecutor(args.jobs) as pool:
        outcomes = dict(zip(seeds, pool.map(against_best_single, map(random_links, seeds), seeds), strict=True))
    for column, figure in enumerate(("of the best single link", "of capacity")):
        shares = {seed: outcome[column] for seed, outcome in outcomes.items()}
        print(f"{figure}: least {min(shares.values()):.3f}, median {statistics.median(shares.values()):.3f}")
        for seed in sorted(seeds, key=shares.__getitem__)[:WORST]:
            print(f"  seed {seed}: {shares[seed]:.3f}", *map(describe, random_links(seed)), sep="; ")


if __name__ == "__main__":
    main()

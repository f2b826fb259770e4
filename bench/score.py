"""Judge the control law as a whole, beside a release's. Exits 1 if it has fallen behind.

Every link of the bulk targets is run with both. RELEASED names the release's tcpnc; by default it is the newest that
.ci/install-releases has installed.
"""

import argparse
import sys
from statistics import geometric_mean, mean

from bench.profiles import PROFILES
from bench.race import Races, add_race_options, clean_up_on_sigterm, is_noisy, require_recordings
from bench.targets import GROUPS
from bench.workloads import Figures

LONGEST_RUN = 60  # seconds
LEAST_MEAN_GAIN, LEAST_GAIN = -0.005, -0.035  # in the share of capacity: over all links, and on any one
MOST_QUEUE_RATIO, MOST_MORE_OVERFLOW = 1.10, 0.005
QUEUE_OFFSET_MS = 5  # so that a millisecond or two is no difference

SECONDS = {
    target.profile: min(target.seconds, LONGEST_RUN)
    for group in ("goodput", "sharing", "recorded", "odd")
    for target in GROUPS[group]
    if (target.workload, target.contender, target.peer, target.changes) == ("bulk", "tcpnc", None, {})
}


def measure(races: Races, link: str, contender: str) -> Figures:
    """A noisy run is made again, once."""
    for _ in range(2):
        figures = races.run("bulk", PROFILES[link], contender, SECONDS[link], name=link)
        if not is_noisy(figures):
            break
    if "failed" in figures:
        sys.exit(f"{contender} failed on {link}: {figures['failed']}")
    return figures


def keeps_up(pairs: list[tuple[Figures, Figures]]) -> bool:
    """Each pair is the release's figures on one link, and ours."""
    gains = [new["of_capacity"] - old["of_capacity"] for old, new in pairs]
    queue = geometric_mean(
        (new["queue_p95_ms"] + QUEUE_OFFSET_MS) / (old["queue_p95_ms"] + QUEUE_OFFSET_MS) for old, new in pairs
    )
    overflow = mean(new["overflow"] - old["overflow"] for old, new in pairs)
    print(
        f"share {mean(gains):+.3f} (at least {LEAST_MEAN_GAIN}), worst link {min(gains):+.3f} ({LEAST_GAIN}),",
        f"queue x{queue:.2f} (at most {MOST_QUEUE_RATIO:.2f}), overflow {overflow:+.3f} ({MOST_MORE_OVERFLOW:+})",
    )
    shares_hold = mean(gains) >= LEAST_MEAN_GAIN and min(gains) >= LEAST_GAIN
    return bool(shares_hold and queue <= MOST_QUEUE_RATIO and overflow <= MOST_MORE_OVERFLOW)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", nargs="+", choices=SECONDS, default=list(SECONDS), metavar="LINK")
    add_race_options(parser)
    args = parser.parse_args()
    require_recordings([PROFILES[link] for link in args.links], args.recordings)
    clean_up_on_sigterm()
    races, pairs = Races(args), []
    for link in args.links:
        old, new = measure(races, link, "released"), measure(races, link, "tcpnc")
        shown = "of_capacity", "queue_p95_ms", "overflow", "stolen"
        print(link, *(f"{figure} {old[figure]} -> {new[figure]};" for figure in shown), flush=True)
        pairs.append((old, new))
    sys.exit(not keeps_up(pairs))


if __name__ == "__main__":
    main()

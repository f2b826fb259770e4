"""Run tcpnc against its targets. Exits 1 if any is missed."""

import argparse
import operator
import sys
from dataclasses import dataclass
from pathlib import Path

from bench.profiles import PROFILES
from bench.race import add_track_options, clean_up_on_sigterm, is_noisy, race, require_recordings
from bench.recordings import absent
from bench.workloads import Figures, headline

COMPARE = {">=": operator.ge, "<=": operator.le}


@dataclass(frozen=True)
class Target:
    workload: str
    profile: str
    limits: str  # "figure >= number, ..."; with a peer, the number multiplies the peer's figure
    contender: str = "tcpnc"
    peer: str | None = None
    seconds: float = 20


GROUPS = {
    "paper": [
        Target("bulk", "paper", "of_capacity >= 0.80", "tcpnc --mode paper --redundancy 1.25", seconds=300),
    ],
    "goodput": [
        Target("bulk", "wifi", "of_capacity >= 0.92, overflow <= 0.01"),
        Target("bulk", "bursty", "of_capacity >= 0.92, overflow <= 0.01"),
        Target("bulk", "longhaul", "of_capacity >= 0.90, overflow <= 0.01"),
        Target("bulk", "awful", "of_capacity >= 0.88, overflow <= 0.01"),
        Target("bulk", "satellite", "of_capacity >= 0.90, overflow <= 0.01", seconds=60),
        Target("bulk", "paper", "of_capacity >= 0.88, overflow <= 0.01", seconds=160),
        Target("bulk", "clean", "of_capacity >= 0.93, wire_per_byte <= 1.06"),
        Target("bulk", "reorder", "of_capacity >= 0.88"),
    ],
    "latency": [
        Target("messages", "wifi", "p99_ms <= 30, wire_per_byte <= 1.55"),
        Target("messages", "longhaul", "p99_ms <= 115, wire_per_byte <= 1.66"),
        Target("messages", "awful", "p99_ms <= 130, wire_per_byte <= 2.11"),
        Target("messages", "bursty", "p99_ms <= 104, wire_per_byte <= 1.61"),
        Target("messages", "clean", "p99_ms <= 14, wire_per_byte <= 1.12"),
    ],
    "start": [
        Target("short", "wifi", "seconds <= 0.55"),
        Target("short", "longhaul", "seconds <= 1.3"),
        Target("short", "awful", "seconds <= 2.0"),
        Target("short", "satellite", "seconds <= 4.0"),
    ],
    "sharing": [
        Target("bulk", "shallow", "of_capacity >= 0.85, overflow <= 0.03"),
        Target("bulk", "bloated", "of_capacity >= 0.93, queue_ms <= 15"),
        Target("bulk", "wifi", "of_capacity >= 0.90, least_share >= 0.42", "tcpnc+tcpnc", seconds=40),
        Target("bulk", "clean", "of_capacity >= 0.90, least_share >= 0.30", "tcpnc+cubic", seconds=40),
    ],
    "speed": [
        Target("bulk", "direct", "mbit >= 2", peer="kcptun-nofec", seconds=10),
        Target("bulk", "direct", "mbit >= 1.5", peer="hysteria", seconds=10),
        Target("bulk", "fat", "mbit >= 2", peer="bbr"),
        Target("bulk", "direct", "mbit >= 300", "tcpnc --emulate loss=10%", seconds=10),
    ],
    "recorded": [
        Target("bulk", "att-lte", "of_capacity >= 0.92, queue_p95_ms <= 400, pause_ms <= 1700", seconds=60),
        Target("bulk", "verizon-lte", "of_capacity >= 0.93, queue_p95_ms <= 260", seconds=60),
        Target("bulk", "tmobile-lte", "of_capacity >= 0.915, queue_p95_ms <= 420", seconds=60),
        Target("bulk", "tmobile-3g", "of_capacity >= 0.85, queue_p95_ms <= 3000", seconds=60),
        Target("bulk", "starlink", "of_capacity >= 0.94, queue_p95_ms <= 35", seconds=40),
        Target("bulk", "starlink-delay", "of_capacity >= 0.935, queue_p95_ms <= 60", seconds=30),
        Target("bulk", "nepal", "of_capacity >= 0.92, queue_p95_ms <= 300", seconds=40),
        Target("bulk", "contention", "of_capacity >= 0.935, queue_p95_ms <= 90", seconds=30),
        Target("messages", "verizon-lte", "p90_ms <= 340, p99_ms <= 780"),
    ],
    "odd": [
        Target("bulk", "inflight", "of_capacity >= 0.92", seconds=60),
        Target("bulk", "policer", "of_capacity >= 0.93, overflow <= 0.03"),
        Target("bulk", "codel", "of_capacity >= 0.93"),
        Target("bulk", "bunched-acks", "of_capacity >= 0.90, queue_p95_ms <= 60"),
        Target("bulk", "tiny-queue", "mbit >= 1", peer="bbr", seconds=10),
    ],
    "typing": [
        Target("typing", "longhaul", "p50_ms <= 95, p99_ms <= 200, mbit >= 37", "tunnel+tunnel"),
        Target("typing", "wifi", "p50_ms <= 30, p99_ms <= 70, mbit >= 21.5", "tunnel+tunnel"),
    ],
    "bonding": [
        Target("bulk", "twins", "of_capacity >= 0.92", "bonded"),
        Target("bulk", "unequal", "of_capacity >= 0.90", "bonded"),
        Target("bulk", "failover", "of_capacity >= 0.88, pause_ms <= 300", "bonded"),
        Target("bulk", "two-lte", "of_capacity >= 0.88, pause_ms <= 600", "bonded", seconds=60),
        Target("bulk", "walk", "of_capacity >= 0.91", "bonded", seconds=100),
        Target("messages", "unequal", "p99_ms <= 45, wire_per_byte <= 1.6", "bonded"),
        Target("messages", "failover", "p99_ms <= 150, wire_per_byte <= 1.6", "bonded"),
        Target("messages", "two-lte", "p99_ms <= 200, wire_per_byte <= 2.2", "bonded", seconds=60),
    ],
}


def holds(target: Target, seed: int, recordings: Path | None, *, may_repeat: bool = True) -> bool:
    def run(contender: str) -> Figures:
        return headline(race(target.workload, PROFILES[target.profile], contender, target.seconds, seed, recordings))

    ours, theirs = run(target.contender), run(target.peer) if target.peer else {}
    met = "failed" not in ours and "failed" not in theirs
    for figure, sign, number in (limit.split() for limit in target.limits.split(",")):
        met = met and COMPARE[sign](ours[figure], float(number) * (theirs[figure] if theirs else 1))
    repeat = may_repeat and is_noisy(theirs if met else ours)  # the loser may have been robbed
    verdict = "NOISY " if repeat else "met   " if met else "MISSED"
    wanted = target.limits + (f" x {target.peer} {theirs}" if target.peer else "")
    print(verdict, target.workload, target.profile, ours, "| wants", wanted, flush=True)
    return holds(target, seed, recordings, may_repeat=False) if repeat else met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)}; all by default")
    add_track_options(parser)
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"unknown group: {', '.join(unknown)}")
    clean_up_on_sigterm()
    targets = wanted = [target for group in args.groups or GROUPS for target in GROUPS[group]]
    if not (args.groups or args.recordings):
        targets = [target for target in wanted if not absent(PROFILES[target.profile].recordings, None)]
        print(f"{len(wanted) - len(targets)} targets are left out, because they need --recordings", flush=True)
    require_recordings([PROFILES[target.profile] for target in targets], args.recordings)
    missed = [f"{each.workload}/{each.profile}" for each in targets if not holds(each, args.seed, args.recordings)]
    print(f"{len(targets) - len(missed)} of {len(targets)} met", *missed, sep="; missed ")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()

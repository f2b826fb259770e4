"""Run tcpnc against its targets. Exits 1 if any is missed.

Those that a release has met are floors, with room for noise. bench.score is the finer measure of the control law.
"""

import argparse
import operator
import sys
from dataclasses import dataclass, field, replace
from typing import Any

from bench.profiles import PROFILES, Profile
from bench.race import Races, add_race_options, clean_up_on_sigterm, is_noisy, require_recordings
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
    changes: dict[str, Any] = field(default_factory=dict)  # to the profile

    @property
    def link(self) -> Profile:
        return replace(PROFILES[self.profile], **self.changes)

    @property
    def link_name(self) -> str:
        return " ".join([self.profile, *(f"{name}={value}" for name, value in self.changes.items())])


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
        Target("bulk", "clean", "of_capacity >= 0.91, wire_per_byte <= 1.06"),
        Target("bulk", "reorder", "of_capacity >= 0.88"),
    ],
    "latency": [
        Target("messages", "wifi", "p99_ms <= 34, wire_per_byte <= 1.58"),
        Target("messages", "longhaul", "p99_ms <= 115, wire_per_byte <= 1.66"),
        Target("messages", "awful", "p99_ms <= 130, wire_per_byte <= 2.11"),
        Target("messages", "bursty", "p99_ms <= 104, wire_per_byte <= 1.61"),
        Target("messages", "clean", "p99_ms <= 18, wire_per_byte <= 1.12"),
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
        Target("bulk", "att-lte", "of_capacity >= 0.90, queue_p95_ms <= 400, pause_ms <= 1700", seconds=60),
        Target("bulk", "verizon-lte", "of_capacity >= 0.915, queue_p95_ms <= 320", seconds=60),
        Target("bulk", "tmobile-lte", "of_capacity >= 0.89, queue_p95_ms <= 470", seconds=60),
        Target("bulk", "tmobile-3g", "of_capacity >= 0.84, queue_p95_ms <= 6000", seconds=60),
        Target("bulk", "starlink", "of_capacity >= 0.925, queue_p95_ms <= 45", seconds=40),
        Target("bulk", "starlink-delay", "of_capacity >= 0.92, queue_p95_ms <= 70", seconds=30),
        Target("bulk", "nepal", "of_capacity >= 0.91, queue_p95_ms <= 320", seconds=40),
        Target("bulk", "contention", "of_capacity >= 0.915, queue_p95_ms <= 100", seconds=30),
        Target("messages", "verizon-lte", "p90_ms <= 340, p99_ms <= 780"),
    ],
    "odd": [
        Target("bulk", "inflight", "of_capacity >= 0.92", seconds=60),
        Target("bulk", "policer", "of_capacity >= 0.93, overflow <= 0.03"),
        Target("bulk", "codel", "of_capacity >= 0.93"),
        Target("bulk", "bunched-acks", "of_capacity >= 0.90, queue_p95_ms <= 60"),
        Target("bulk", "tiny-queue", "mbit >= 0.7", peer="bbr", seconds=10),
    ],
    "dire": [
        Target("bulk", "awful", "of_capacity >= 0.80", changes={"mbit": 5, "loss": 0.45}, seconds=40),
        Target("bulk", "awful", "of_capacity >= 0.60", changes={"mbit": 5, "loss": 0.6}, seconds=40),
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
        Target("bulk", "walk", "of_capacity >= 0.90", "bonded", seconds=100),
        Target("messages", "unequal", "p99_ms <= 45, wire_per_byte <= 1.6", "bonded"),
        Target("messages", "failover", "p99_ms <= 150, wire_per_byte <= 1.6", "bonded"),
        Target("messages", "two-lte", "p99_ms <= 200, wire_per_byte <= 2.2", "bonded", seconds=60),
    ],
    "terminal": [
        Target("terminal", "longhaul", "p50_ms <= 162, p99_ms <= 200", "tcpnc-ssh"),
        Target("terminal", "longhaul", "login_seconds <= 1.5", "tcpnc-ssh", peer="ssh", seconds=2),
        Target("terminal", "longhaul", "p50_ms <= 180, p99_ms <= 320, mbit >= 35", "tcpnc-ssh+download", seconds=30),
        Target("terminal", "awful", "p50_ms <= 140, p99_ms <= 330, mbit >= 6", "tcpnc-ssh+download", seconds=30),
    ],
    "live": [
        Target("live", "clean", "missed <= 0.001, p50_ms <= 15, wire_per_byte <= 1.1, disordered <= 0", "tunnel"),
        Target("live", "wifi", "missed <= 0.002, p50_ms <= 25, wire_per_byte <= 1.25, disordered <= 0", "tunnel"),
        Target("live", "bursty", "missed <= 0.005, p50_ms <= 42, wire_per_byte <= 1.5, disordered <= 0", "tunnel"),
        Target("live", "longhaul", "missed <= 0.003, p50_ms <= 90, wire_per_byte <= 1.55, disordered <= 0", "tunnel"),
        Target("live", "awful", "missed <= 0.01, p50_ms <= 75, wire_per_byte <= 1.95, disordered <= 0", "tunnel"),
        Target(
            "live",
            "longhaul",
            "missed <= 0.003, wire_per_byte <= 1.35, cores <= 0.8",
            "tunnel",
            changes={"live_mbit": 20},
        ),
        Target("live", "failover", "missed <= 0.01, wire_per_byte <= 1.4, disordered <= 0", "bonded"),
        Target("live", "two-lte", "missed <= 0.03, wire_per_byte <= 2.2, disordered <= 0", "bonded", seconds=60),
    ],
    "vpn": [
        Target("bulk", "wifi", "of_capacity >= 0.78", "wireguard-tunnel"),
        Target("bulk", "longhaul", "of_capacity >= 0.72", "wireguard-tunnel", seconds=40),
        Target("bulk", "twins", "of_capacity >= 0.72", "wireguard-bonded"),
    ],
    "relay": [
        Target("bulk", "two-hops", "of_capacity >= 0.86, overflow <= 0.01", "relayed"),
        Target("bulk", "four-hops", "of_capacity >= 0.84, overflow <= 0.01", "relayed"),
        Target("messages", "two-hops", "p99_ms <= 85, wire_per_byte <= 2.2", "relayed"),
        Target("messages", "four-hops", "p99_ms <= 115, wire_per_byte <= 2.6", "relayed"),
    ],
}


def holds(target: Target, races: Races, *, may_repeat: bool = True) -> bool:
    def run(contender: str) -> Figures:
        return headline(races.run(target.workload, target.link, contender, target.seconds, name=target.link_name))

    ours, theirs = run(target.contender), run(target.peer) if target.peer else {}
    met = "failed" not in ours and "failed" not in theirs
    for figure, sign, number in (limit.split() for limit in target.limits.split(",")):
        met = met and COMPARE[sign](ours[figure], float(number) * (theirs[figure] if theirs else 1))
    repeat = may_repeat and is_noisy(theirs if met else ours)  # the loser may have been robbed
    verdict = "NOISY " if repeat else "met   " if met else "MISSED"
    wanted = target.limits + (f" x {target.peer} {theirs}" if target.peer else "")
    print(verdict, target.workload, target.link_name, ours, "| wants", wanted, flush=True)
    return holds(target, races, may_repeat=False) if repeat else met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)}; all by default")
    add_race_options(parser)
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"unknown group: {', '.join(unknown)}")
    clean_up_on_sigterm()
    targets = wanted = [target for group in args.groups or GROUPS for target in GROUPS[group]]
    if not (args.groups or args.recordings):
        targets = [target for target in wanted if not absent(target.link.recordings, None)]
        print(f"{len(wanted) - len(targets)} targets are left out, because they need --recordings", flush=True)
    require_recordings([target.link for target in targets], args.recordings)
    races = Races(args)
    missed = [f"{target.workload}/{target.link_name}" for target in targets if not holds(target, races)]
    print(f"{len(targets) - len(missed)} of {len(targets)} met", *missed, sep="; missed ")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()

"""Race byte-stream transports over emulated links."""

import argparse
import contextlib
import json
import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

from bench.contenders import NAMES
from bench.flows import establish
from bench.profiles import PROFILES, Profile
from bench.recordings import absent
from bench.track import Track
from bench.workloads import WORKLOADS, Figures, headline

NOISY = 0.4  # cores taken by the hypervisor; beyond this every contender slows down


def race(
    workload: str, profile: Profile, contender: str, seconds: float, seed: int, recordings: Path | None
) -> Figures:
    require_recordings([profile], recordings)
    with contextlib.ExitStack() as stack:
        track = Track(stack, profile, seed, recordings)
        try:
            flows = establish(track, contender.split("+"))
            stolen, began = _stolen_seconds(), time.monotonic()
            figures = WORKLOADS[workload](track, flows, seconds)
            return figures | {"stolen": round((_stolen_seconds() - stolen) / (time.monotonic() - began), 2)}
        except (EOFError, OSError, ValueError) as error:
            return {"failed": str(error)}


def is_noisy(figures: Figures) -> bool:
    return bool(figures.get("stolen", 0) > NOISY)


def require_recordings(profiles: list[Profile], folder: Path | None) -> None:
    if names := absent({name for profile in profiles for name in profile.recordings}, folder):
        raise SystemExit(f"--recordings must name a folder with {', '.join(names)}; see docs/performance.md")


def add_track_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--recordings", type=Path, metavar="FOLDER", help="the files that recorded links replay")


def clean_up_on_sigterm() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))


def _stolen_seconds() -> float:
    """How long the hypervisor has kept this machine's cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("profile", choices=PROFILES)
    parser.add_argument("contenders", nargs="+", help=f"{NAMES}; A+B share")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--set", action="append", default=[], metavar="FIELD=NUMBER", help="change the profile")
    add_track_options(parser)
    args = parser.parse_args()
    clean_up_on_sigterm()
    changes = {key: json.loads(value) for key, value in (item.split("=") for item in args.set)}
    profile = replace(PROFILES[args.profile], **changes)
    for contender in args.contenders:
        figures = headline(race(args.workload, profile, contender, args.seconds, args.seed, args.recordings))
        print(json.dumps({"run": " ".join([args.workload, args.profile, contender, *args.set]), **figures}), flush=True)


if __name__ == "__main__":
    main()

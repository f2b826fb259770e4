"""Race transports over emulated links."""

import argparse
import contextlib
import json
import os
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from bench import contenders, live, terminal
from bench.flows import establish
from bench.profiles import PROFILES, Profile
from bench.recordings import absent
from bench.track import Track
from bench.workloads import WORKLOADS, Figures, headline

NOISY = 0.4  # cores taken by the hypervisor; beyond this every contender slows down


class Races:
    """Runs races as the flags of `add_race_options` say. A log has all the figures of each run."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.seed: int = args.seed
        self._recordings: Path | None = args.recordings
        self._log: Path | None = args.log
        if args.reuse and not args.log:
            raise SystemExit("--reuse needs --log")
        if self._log:
            self._log.touch()  # so that a wrong path fails before the first run
        self._earlier = [json.loads(line) for line in args.log.read_text().splitlines()] if args.reuse else []

    def run(self, workload: str, profile: Profile, contender: str, seconds: float, *, name: str) -> Figures:
        """`name` is what the log calls the link."""
        link = json.loads(json.dumps(asdict(profile)))  # as it would be read back, with lists for tuples
        setup = {"workload": workload, "contender": contender, "seconds": seconds, "seed": self.seed, "link": link}
        for entry in reversed(self._earlier):
            if entry["setup"] == setup and "failed" not in entry["figures"]:
                return dict(entry["figures"])
        figures = race(workload, profile, contender, seconds, self.seed, self._recordings)
        if self._log:
            entry = {"run": f"{workload} {name} {contender}", "figures": figures, "setup": setup}
            with self._log.open("ab", buffering=0) as log:  # one write, since races may run side by side
                log.write(f"{json.dumps(entry)}\n".encode())
        return figures


def race(
    workload: str, profile: Profile, contender: str, seconds: float, seed: int, recordings: Path | None
) -> Figures:
    require_recordings([profile], recordings)
    with contextlib.ExitStack() as stack:
        track = Track(stack, profile, seed, recordings)
        try:
            measure = _connect(track, workload, contender)
            stolen, began = _stolen_seconds(), time.monotonic()
            figures = measure(seconds)
            return figures | {"stolen": round((_stolen_seconds() - stolen) / (time.monotonic() - began), 2)}
        except (EOFError, OSError, ValueError) as error:
            return {"failed": str(error)}


def _connect(track: Track, workload: str, contender: str) -> Callable[[float], Figures]:
    """Returns what runs the workload for so many seconds."""
    if workload == "live":
        return partial(live.live, track, live.Feed(track, contender))
    if workload == "terminal":
        return partial(terminal.terminal, track, terminal.Terminal(track, contender))
    return partial(WORKLOADS[workload], track, establish(track, contender.split("+")))


def is_noisy(figures: Figures) -> bool:
    return bool(figures.get("stolen", 0) > NOISY)


def require_recordings(profiles: list[Profile], folder: Path | None) -> None:
    if names := absent({name for profile in profiles for name in profile.recordings}, folder):
        raise SystemExit(f"--recordings must name a folder with {', '.join(names)}; see docs/performance.md")


def add_track_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--recordings", type=Path, metavar="FOLDER", help="the files that recorded links replay")


def add_race_options(parser: argparse.ArgumentParser) -> None:
    add_track_options(parser)
    parser.add_argument("--log", type=Path, metavar="FILE", help="append each run's figures, as a line of JSON")
    parser.add_argument("--reuse", action="store_true", help="take a run from the log, if it is there already")


def clean_up_on_sigterm() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))


def _stolen_seconds() -> float:
    """How long the hypervisor has kept this machine's cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=[*WORKLOADS, "live", "terminal"])
    parser.add_argument("profile", choices=PROFILES)
    names = f"{contenders.NAMES}; A+B share. For live: {live.NAMES}. For terminal: {terminal.NAMES}"
    parser.add_argument("contenders", nargs="+", help=names)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--set", action="append", default=[], metavar="FIELD=NUMBER", help="change the profile")
    add_race_options(parser)
    args = parser.parse_args()
    clean_up_on_sigterm()
    changes = {key: json.loads(value) for key, value in (item.split("=") for item in args.set)}
    profile = replace(PROFILES[args.profile], **changes)
    races, name = Races(args), " ".join([args.profile, *args.set])
    for contender in args.contenders:
        figures = headline(races.run(args.workload, profile, contender, args.seconds, name=name))
        print(json.dumps({"run": f"{args.workload} {name} {contender}", **figures}), flush=True)


if __name__ == "__main__":
    main()

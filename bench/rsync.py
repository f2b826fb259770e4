"""rsync of one large file and of 2,000 small ones, over `tcpnc ssh` and over plain ssh."""

import argparse
import contextlib
import itertools
import json
import os
import random
import shlex
import time

from bench.profiles import PROFILES
from bench.race import add_track_options, clean_up_on_sigterm, require_recordings
from bench.sshd import TCPNC_SSH, start_sshd
from bench.track import RECEIVER, Process, Track, happens
from bench.workloads import BYTES_IN_A_MBIT, Figures, capacity_mbit

CONTENDERS = ("tcpnc", "bbr", "cubic")  # tcpnc logs in over CUBIC, the usual default
SMALL_FILES, SMALL_BYTES = 2000, 4096
LARGE_BYTES = 4 << 30  # sparse, and more than a run can move; nothing on the way compresses


class Rsync:
    """An sshd in the receiver's namespace, and rsync to it from the sender's."""

    def __init__(self, track: Track, contender: str) -> None:
        self.track, self.folder = track, track.scratch
        control = "cubic" if contender == "tcpnc" else contender
        for namespace in track.a, track.b:
            track.ip(namespace, f"route replace {RECEIVER.rpartition('.')[0]}.0/24 dev link0 congctl {control}")
        self._shell = f"{TCPNC_SSH if contender == 'tcpnc' else 'ssh'} {start_sshd(track)}"

    def start(self, *words: str) -> Process:
        self.track.begin()
        words = ("rsync", "-a", "-e", self._shell, *words, f"{RECEIVER}:{self.folder}/copy")
        return self.track.start(self.track.a, shlex.join(words))


def large(rsync: Rsync, seconds: float, limit: float) -> Figures:
    """The rate over the last three quarters of `seconds`, which count from when the far rsync first hears anything."""
    source, heard = rsync.folder / "large", rsync.folder / "heard"
    heard.touch()
    source.touch()
    os.truncate(source, LARGE_BYTES)
    process = rsync.start(f"--rsync-path=tee {heard} | rsync", str(source))  # rsync itself writes in large steps
    began = time.monotonic()
    if not happens(lambda: heard.stat().st_size > 0, limit - seconds):
        return {"failed": f"no login in {limit - seconds:g} s"}
    login, measured = time.monotonic() - began, seconds * 3 / 4
    time.sleep(seconds - measured)
    start, [before] = heard.stat().st_size, rsync.track.counters()
    time.sleep(measured)
    end, [after] = heard.stat().st_size, rsync.track.counters()
    if process.poll() is not None:
        return {"failed": f"rsync exited with {process.returncode}"}
    mbit = (end - start) / BYTES_IN_A_MBIT / measured
    offered = after["offered_bytes"] - before["offered_bytes"]
    capacity = capacity_mbit(rsync.track.profile, offered, seconds - measured, seconds)
    return {"login_seconds": round(login, 1), "mbit": round(mbit, 2), "of_capacity": round(mbit / capacity, 3)}


def small(rsync: Rsync, _seconds: float, limit: float) -> Figures:
    """Seconds from the start of rsync to its end, the login included, or how many files arrived within the limit."""
    (source := rsync.folder / "small").mkdir()
    files = {str(number): random.randbytes(SMALL_BYTES) for number in range(SMALL_FILES)}
    for name, contents in files.items():
        (source / name).write_bytes(contents)
    process = rsync.start(f"{source}/")
    began = time.monotonic()
    finished = happens(lambda: process.poll() is not None, limit)
    seconds = round(time.monotonic() - began, 1)
    copies = {path.name: path.read_bytes() for path in (rsync.folder / "copy").glob("[0-9]*")}
    if not copies.items() <= files.items() or (finished and (process.returncode or copies != files)):
        return {"failed": f"the copy differs; rsync's status is {process.returncode}"}
    return {"seconds" if finished else "stopped_after": seconds, "files": len(copies)}


WORKLOADS = {"large": large, "small": small}


def main() -> None:
    links = [name for name, profile in PROFILES.items() if profile.mbit and len(profile.links) == 1]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", nargs="+", choices=links, default=["longhaul", "verizon-lte"], metavar="LINK")
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--seconds", type=float, default=20, help="for which the large file is sent")
    parser.add_argument("--limit", type=float, default=40, help="seconds after which any run is stopped")
    add_track_options(parser)
    args = parser.parse_args()
    if not 0 < args.seconds < args.limit:
        parser.error("--seconds must be above 0 and below --limit")
    require_recordings([PROFILES[link] for link in args.links], args.recordings)
    clean_up_on_sigterm()
    for link, workload, contender in itertools.product(args.links, args.workloads, args.contenders):
        with contextlib.ExitStack() as stack:
            rsync = Rsync(Track(stack, PROFILES[link], args.seed, args.recordings), contender)
            figures = WORKLOADS[workload](rsync, args.seconds, args.limit)
        print(json.dumps({"run": f"{workload} {link} {contender}", **figures}), flush=True)


if __name__ == "__main__":
    main()

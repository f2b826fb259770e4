"""Two network namespaces and the links between them. Making them needs root."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

from bench.profiles import Profile
from bench.recordings import playable

HERE = Path(__file__).resolve().parent
RECEIVER = "10.77.0.2"  # exists only inside the two namespaces

Process = subprocess.Popen[bytes]
Counters = dict[str, float]


def sender_address(link: int) -> str:
    return f"10.77.{link}.1"


class Track:
    """Namespaces `a` and `b`, joined by one link.c for each link, or by a veth pair where the profile has no rate.

    The sender's namespace `a` has interfaces link0, link1... and a default route on each, like a laptop's.
    The links are calm until `begin`.
    """

    def __init__(
        self, stack: contextlib.ExitStack, profile: Profile, seed: int, recordings: Path | None = None
    ) -> None:
        self._stack, self._seed, self._recordings = stack, seed, recordings
        self.profile = profile
        self.a, self.b = (f"race{os.getpid()}{side}" for side in "ab")
        self.devices = [f"link{n}" for n in range(len(profile.links))]
        self.scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._contenders: list[int] = []
        self._asking = threading.Lock()  # an outage's timer asks too
        subprocess.run(["cc", "-O2", "-o", self.scratch / "link", HERE / "link.c", "-lm"], check=True)
        for namespace in (self.a, self.b):
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "del", namespace])
        program = f"{self.scratch}/link {self.a} {self.b}"
        self._links = [self.start(None, f"{program} {device}") for device in self.devices if profile.mbit]
        if not self._links:
            self.ip(self.a, f"link add link0 type veth peer link0 netns {self.b}")
        for n in range(len(self._links)):
            self._shape(n, profile.calm.links[n])
        for n, device in enumerate(self.devices):
            up = f"link set {device} txqueuelen 20000 up"
            for namespace, address in ((self.a, sender_address(n)), (self.b, f"10.77.{n}.2")):
                self.ip(namespace, "link set lo up", f"addr add {address}/24 dev {device}", up)
            self.ip(self.a, f"route add default dev {device} metric {100 + n}")

    def ip(self, namespace: str, *lines: str) -> None:
        subprocess.run(["ip", "-n", namespace, "-batch", "-"], input="\n".join(lines).encode() + b"\n", check=True)

    def start(self, namespace: str | None, command: str) -> Process:
        words = (["ip", "netns", "exec", namespace] if namespace else []) + shlex.split(command)
        process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        self._stack.callback(_end, process)
        if namespace:
            self._contenders.append(process.pid)
        return process

    def begin(self) -> None:
        """Switch on loss, recordings and outages, whose time counts from here."""
        files = {name: playable(name, self._recordings, self.scratch) for name in self.profile.recordings}
        for n, link in enumerate(self.profile.links[: len(self._links)]):
            self._shape(n, link)
            for way in (0, 1):
                for command, name in (("slots", link.slots[way]), ("delays", link.delays[way])):
                    if name:
                        self._ask(n, f"{command} {way} {files[name]}")
            if link.outage[1]:
                for when, state in zip(link.outage, (replace(link, loss=1), link), strict=True):
                    timer = threading.Timer(when, self._shape, (n, state))
                    self._stack.callback(timer.cancel)
                    timer.start()

    def counters(self) -> list[Counters]:
        """Each link's counts from `a` to `b`; none for a veth pair. `p95_ms` is of the waits since the last call."""
        return [self._ask(n, "stats") for n in range(len(self._links))]

    def cpu_seconds(self) -> float:
        """Of the contenders' processes, at both ends."""
        stats = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in self._contenders]
        return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")

    def _shape(self, n: int, p: Profile) -> None:
        numbers = p.mbit, p.rtt_ms / 2, p.queue_bytes, p.loss, p.burst, p.jitter_ms, p.mtu, p.police_mbit, int(p.codel)
        for way in (0, 1):
            self._ask(n, " ".join(map(str, ("set", way, *numbers, self._seed + 100 * n))))

    def _ask(self, n: int, line: str) -> Counters:
        link = self._links[n]
        assert link.stdin and link.stdout
        with self._asking:
            link.stdin.write(line.encode() + b"\n")
            return dict(json.loads(link.stdout.readline()))


def _end(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()

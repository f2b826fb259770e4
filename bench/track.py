"""Network namespaces and the links between them. Making them needs root."""

import contextlib
import ctypes
import json
import os
import shlex
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from bench.profiles import Profile
from bench.recordings import playable

HERE = Path(__file__).resolve().parent
RECEIVER = "10.77.0.2"  # exists only inside the namespaces

Process = subprocess.Popen[bytes]
Counters = dict[str, float]


def sender_address(link: int) -> str:
    return f"10.77.{link}.1"


class Track:
    """Namespaces `a` and `b`, joined by one link.c for each link, or by a veth pair where the profile has no rate.

    The sender's namespace `a` has interfaces link0, link1... and a default route on each, like a laptop's.
    A chain has a namespace between each two links, its `middles`, and counts its links from the receiver.
    The links are calm until `begin`.
    """

    def __init__(
        self, stack: contextlib.ExitStack, profile: Profile, seed: int, recordings: Path | None = None
    ) -> None:
        self.stack, self._seed, self._recordings = stack, seed, recordings
        self.profile = profile
        self.a, self.b = (f"race{os.getpid()}{side}" for side in "ab")
        self.middles = [f"race{os.getpid()}m{n}" for n in range(profile.hops - 1)]
        self.devices = [f"link{n}" for n in range(len(profile.links))]
        self.scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._contenders: list[int] = []
        self._asking = threading.Lock()  # an outage's timer asks too
        subprocess.run(["cc", "-O2", "-o", self.scratch / "link", HERE / "link.c", "-lm"], check=True)
        machines = [self.a, *self.middles, self.b]
        for namespace in machines:
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            stack.callback(_remove, namespace)
        ends = list(pairwise(machines))[::-1] if self.middles else [(self.a, self.b)] * len(self.devices)
        self._links: list[Process] = []
        for n, (near, far) in enumerate(ends):
            self._join(n, near, far)
        for namespace in self.middles:
            subprocess.run(["ip", "netns", "exec", namespace, "sysctl", "-qw", "net.ipv4.ip_forward=1"], check=True)

    def _join(self, n: int, near: str, far: str) -> None:
        device = self.devices[n]
        if self.profile.mbit:
            self._links.append(self.start(None, f"{self.scratch}/link {near} {far} {device}"))
            self._shape(n, self.profile.calm.links[n])
        else:
            self.ip(near, f"link add {device} type veth peer {device} netns {far}")
        for namespace, address in ((near, sender_address(n)), (far, f"10.77.{n}.2")):
            up = f"link set {device} txqueuelen 20000 up"
            self.ip(namespace, "link set lo up", f"addr add {address}/24 dev {device}", up)
        self.ip(near, f"route add default dev {device} metric {100 + n}")
        for behind in range(n + 1, self.profile.hops):
            self.ip(far, f"route add 10.77.{behind}.0/24 dev {device}")

    def address_of(self, middle: str) -> str:
        """On the sender's side."""
        return f"10.77.{len(self.middles) - self.middles.index(middle)}.2"

    def ip(self, namespace: str, *lines: str) -> None:
        subprocess.run(["ip", "-n", namespace, "-batch", "-"], input="\n".join(lines).encode() + b"\n", check=True)

    def start(self, namespace: str | None, command: str) -> Process:
        words = (["ip", "netns", "exec", namespace] if namespace else []) + shlex.split(command)
        process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        self.stack.callback(_end, process)
        if namespace:
            self._contenders.append(process.pid)
        return process

    def start_on_terminal(self, namespace: str, command: str, terminal: int) -> None:
        words = ["ip", "netns", "exec", namespace, "setsid", "--ctty", *shlex.split(command)]
        self.stack.callback(_end, subprocess.Popen(words, stdin=terminal, stdout=terminal, stderr=terminal))

    def udp_socket(self, namespace: str) -> socket.socket:
        """A socket stays in the namespace in which it was made, so a thread goes there to make it."""

        def make() -> socket.socket:
            with open(f"/run/netns/{namespace}") as file:
                if ctypes.CDLL(None).setns(file.fileno(), 0):
                    raise OSError(f"cannot enter {namespace}")
            return socket.socket(type=socket.SOCK_DGRAM)

        with ThreadPoolExecutor(1) as thread:
            return self.stack.enter_context(thread.submit(make).result())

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
                    self.stack.callback(timer.cancel)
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


def happens(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (happened := condition()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return happened


def _remove(namespace: str) -> None:
    """With whatever still runs in it: the sessions of sshd and mosh leave their process groups."""
    for pid in subprocess.run(["ip", "netns", "pids", namespace], capture_output=True).stdout.split():
        with contextlib.suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)
    subprocess.run(["ip", "netns", "del", namespace])


def _end(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()

"""Feeds a contender, and compares every byte that it delivers with what was written."""

import contextlib
import fcntl
import os
import random
import select
import threading
import time
from collections.abc import Iterator

from bench.contenders import commands
from bench.track import Track

PATTERN = random.Random(0).randbytes(1_000_003)


class Flow:
    """One contender's stream."""

    def __init__(self, track: Track, listen: str, send: str) -> None:
        self.receiver = track.start(track.b, listen)
        time.sleep(1)
        self.sender = track.start(track.a, send)
        assert self.sender.stdin and self.receiver.stdout
        self.source, self.sink = self.sender.stdin.fileno(), self.receiver.stdout.fileno()
        for descriptor in (self.source, self.sink):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)
        self.written = self.delivered = 0

    def write(self, count: int) -> None:
        while count:
            start = self.written % len(PATTERN)
            done = os.write(self.source, PATTERN[start : start + count])
            self.written += done
            count -= done

    def flood(self) -> None:
        def forever() -> None:
            with contextlib.suppress(OSError):
                while True:
                    self.write(1 << 18)

        threading.Thread(target=forever, daemon=True).start()

    def read(self) -> None:
        start = self.delivered % len(PATTERN)
        data = os.read(self.sink, len(PATTERN) - start)
        if not data:
            raise EOFError("the receiver exited")
        if data != PATTERN[start : start + len(data)]:
            raise ValueError(f"wrong bytes after offset {self.delivered}")
        self.delivered += len(data)


def reads(flows: list[Flow], seconds: float) -> Iterator[None]:
    """Take deliveries for that long, yielding after each."""
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        ready = select.select([flow.sink for flow in flows], [], [], left)[0]
        for flow in flows:
            if flow.sink in ready:
                flow.read()
                yield


def establish(track: Track, names: list[str]) -> list[Flow]:
    """Connect over calm links, so that handshake luck stays out of the figures."""
    flows = []
    for listen, send in commands(track, names):
        flows.append(flow := Flow(track, listen, send))
        flow.write(1)  # before the next flow starts, so that flows that share a tunnel's port cannot be mixed up
        if next(reads([flow], 20), "silent"):
            raise TimeoutError("no connection in 20 s")
    track.begin()
    return flows

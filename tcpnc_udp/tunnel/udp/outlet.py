"""Hands a flow's datagrams to a local program no faster than its socket can take them.

A repair frees at once all that waited behind a loss, and a socket's usual buffer holds only about 90 full datagrams.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable

from tcpnc_udp.aio.timing.clock import monotonic

BURST = 32  # datagrams of up to ORDINARY bytes; a larger one counts for more
ORDINARY = 1500
MIN_RATE = 6000  # of them in a second
HASTE = 2  # times the flow's recent rate, so that what has piled up soon drains
RATE_MEMORY = 0.1  # seconds
TICK = 0.001


class Outlet:
    def __init__(self, send: Callable[[list[bytes]], object]) -> None:
        self._send = send
        self._waiting: deque[bytes] = deque()
        self._tokens, self._rate, self._updated = float(BURST), 0.0, -math.inf
        self._timer: asyncio.TimerHandle | None = None

    def put(self, datagrams: list[bytes]) -> None:
        self._waiting += datagrams
        self._release(sum(map(_weight, datagrams)))

    def close(self) -> None:
        self._waiting.clear()

    def _release(self, added: float) -> None:
        now, waiting, batch = monotonic(), self._waiting, []
        elapsed, self._updated = now - self._updated, now
        self._rate = self._rate * math.exp(-elapsed / RATE_MEMORY) + added / RATE_MEMORY
        pace = max(MIN_RATE, HASTE * self._rate, len(waiting) / RATE_MEMORY)
        self._tokens = min(self._tokens + pace * elapsed, max(BURST, 2 * pace * TICK))
        while waiting and self._tokens > 0:
            batch.append(waiting.popleft())
            self._tokens -= _weight(batch[-1])
        if batch:
            self._send(batch)
        if waiting and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(TICK, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._release(0)


def _weight(datagram: bytes) -> float:
    return max(len(datagram) / ORDINARY, 1)

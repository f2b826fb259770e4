"""Notices that the machine or the process has slept, after which it may be on another network."""

import time
from collections.abc import Callable

from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.shared import Shared

TICK = 0.5  # seconds between looks at the clocks
SLEEP = 2.0  # a tick this late is taken for a sleep


class SleepWatch(Shared):
    def __init__(self) -> None:
        super().__init__()
        self.on_waking: set[Callable[[], None]] = set()
        self._clocks = monotonic(), time.time()
        self._next = self._loop.call_later(TICK, self._tick)

    def _tick(self) -> None:
        """The steady clock stands still while the machine sleeps, and the wall clock does not."""
        self._next = self._loop.call_later(TICK, self._tick)
        before, self._clocks = self._clocks, (monotonic(), time.time())
        if any(later - earlier > TICK + SLEEP for earlier, later in zip(before, self._clocks, strict=True)):
            for callback in list(self.on_waking):
                callback()

    def _close(self) -> None:
        self._next.cancel()

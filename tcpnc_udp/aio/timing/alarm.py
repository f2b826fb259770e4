"""Waits of less than a millisecond, which neither event loop can make. Linux has timerfd for them."""

import math
import os
import struct
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.shared import Shared

_ONCE_AFTER = struct.Struct("4l")  # struct itimerspec: no interval, then seconds and nanoseconds


@cache
def _libc() -> Any:
    """Python has its own `timerfd_create` only from 3.13."""
    try:
        import ctypes

        return ctypes.CDLL(None) if sys.platform == "linux" else None
    except (ImportError, OSError):
        return None


class Alarm(Shared):
    """One descriptor for many callbacks, opened when it is first needed."""

    def __init__(self) -> None:
        super().__init__()
        self._descriptor: int | None = None  # negative if there is none to be had
        self._due: dict[Callable[[], None], float] = {}
        self._armed_for = math.inf
        self._ringing = False

    def call_at(self, deadline: float, callback: Callable[[], None]) -> bool:
        """Replaces the callback's earlier deadline. False if this system cannot do it."""
        if self._descriptor is None:
            libc = _libc()
            self._descriptor = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC) if libc else -1
            if self._descriptor >= 0:
                self._loop.add_reader(self._descriptor, self._ring)
        if self._descriptor < 0:
            return False
        self._due[callback] = deadline
        self._arm()
        return True

    def cancel(self, callback: Callable[[], None]) -> None:
        if self._due.pop(callback, None) is not None:
            self._arm()

    def _close(self) -> None:
        if self._descriptor is not None and self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)
        self._descriptor = -1
        self._due.clear()

    def _arm(self) -> None:
        """Setting the timer also clears its readiness, so it is never read. No time at all disarms it."""
        if self._ringing or (deadline := min(self._due.values(), default=math.inf)) == self._armed_for:
            return
        self._armed_for = deadline
        nanoseconds = 0 if deadline == math.inf else max(1, math.ceil((deadline - monotonic()) * 1e9))
        _libc().timerfd_settime(self._descriptor, 0, _ONCE_AFTER.pack(0, 0, *divmod(nanoseconds, 10**9)), None)

    def _ring(self) -> None:
        now = monotonic()
        self._ringing, self._armed_for = True, -math.inf  # it is set once, after the callbacks
        try:
            for callback in [callback for callback, deadline in self._due.items() if deadline <= now]:
                if self._due.pop(callback, None) is not None:
                    callback()
        finally:
            self._ringing = False
            if self._descriptor != -1:
                self._arm()

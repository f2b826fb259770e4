"""One callback, run soon or at the time that was last asked for."""

import asyncio
import math
from collections.abc import Callable

from tcpnc_udp.aio.timing.alarm import Alarm
from tcpnc_udp.aio.timing.clock import monotonic

TICK = 0.001  # uvloop turns a much shorter delay into call_soon, which would spin until the deadline
SHORT = 0.0009


class Timer:
    """The callback may run up to a TICK before its deadline, and must then ask again.

    A deadline that moves later does not touch the loop's timer: on a busy connection it moves with
    every batch, and one idle wake-up costs less than all that re-arming. Times are `clock.monotonic()`,
    because uvloop's own clock moves in whole milliseconds. With an `alarm`, a SHORT wait is not rounded up.
    """

    def __init__(self, callback: Callable[[], None], alarm: Alarm | None = None) -> None:
        self._loop = asyncio.get_running_loop()
        self._alarm = alarm
        self._callback: Callable[[], None] | None = callback
        self._soon: asyncio.Handle | None = None
        self._later: asyncio.TimerHandle | None = None
        self._deadline = self._armed_for = math.inf
        self._on_alarm = False

    def soon(self) -> None:
        """Run once before the loop next waits, however often this is called."""
        if self._soon is None and self._callback is not None:
            self._soon = self._loop.call_soon(self._run_soon, self._callback)

    def at(self, deadline: float) -> None:
        if self._callback is None:
            return
        self._deadline = deadline
        delay = deadline - monotonic()
        if 0 < delay < SHORT and self._alarm and self._alarm.call_at(deadline, self._ring):
            self._on_alarm = True
            return
        self._cancel_alarm()
        if delay <= 0:
            self.soon()
        elif deadline < self._armed_for - TICK / 2:
            if self._later is not None:
                self._later.cancel()
            self._armed_for = deadline
            self._later = self._loop.call_later(math.ceil(delay / TICK) * TICK, self._run_later, self._callback)

    def cancel_soon(self) -> None:
        if self._soon is not None:
            self._soon.cancel()
            self._soon = None

    def cancel_later(self) -> None:
        self._cancel_alarm()
        if self._later is not None:
            self._later.cancel()
        self._later = None
        self._armed_for = math.inf

    def close(self) -> None:
        """Never run again."""
        self._callback = None
        self.cancel_soon()
        self.cancel_later()

    def _cancel_alarm(self) -> None:
        if self._on_alarm and self._alarm:
            self._on_alarm = False
            self._alarm.cancel(self._ring)

    def _ring(self) -> None:
        self._on_alarm = False
        if self._callback is not None:
            self._callback()

    def _run_soon(self, callback: Callable[[], None]) -> None:
        self._soon = None
        callback()

    def _run_later(self, callback: Callable[[], None]) -> None:
        moved = self._deadline > self._armed_for
        self._later, self._armed_for = None, math.inf
        if moved and self._deadline > monotonic():
            self.at(self._deadline)
        else:
            callback()

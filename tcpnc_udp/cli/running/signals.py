"""Ctrl-C, SIGTERM and SIGHUP: the work is cancelled, so that it resets its peers, before the process ends."""

import asyncio
import signal
import time
from collections.abc import Coroutine
from typing import Any, NoReturn, TypeVar

from tcpnc_udp.cli.failures import Interrupted
from tcpnc_udp.cli.running.tasks import first

T = TypeVar("T")

_GRACE = 1.0  # seconds before a repeated signal ends the process at once; `timeout` sends each one twice

_caught_at: float | None = None


async def interruptible(work: Coroutine[Any, Any, T]) -> T:
    """Await `work`, or raise Interrupted."""
    loop = asyncio.get_running_loop()
    caught: asyncio.Future[int] = loop.create_future()

    def wake(number: int) -> None:
        if not caught.done():
            caught.set_result(number)

    def on_signal(number: int, _frame: object) -> None:
        global _caught_at
        if _caught_at is None:
            _caught_at = time.monotonic()
            loop.call_soon_threadsafe(wake, number)
        elif time.monotonic() - _caught_at > _GRACE:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    async def interruption() -> NoReturn:
        raise Interrupted(signal.Signals(await caught))

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # respect nohup
        numbers.append(signal.SIGHUP)
    # Not the loop's own handlers, which run too late for `hold_if_interrupted`.
    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        return await first(work, interruption())
    finally:
        if _caught_at is None:
            for number, handler in before.items():
                signal.signal(number, handler)


async def hold_if_interrupted() -> None:
    """Call before taking the end of input for the end of the stream.

    Ctrl-C also kills whatever feeds our pipe, and the end of input that this causes would overtake the cancellation.
    """
    if _caught_at is not None:
        await asyncio.Future()

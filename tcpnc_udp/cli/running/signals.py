"""Ctrl-C, SIGTERM and SIGHUP: the work is cancelled, so that it resets its peers, before the process ends."""

import asyncio
import contextlib
import signal
import time
from collections.abc import Coroutine, Iterator
from typing import Any, NoReturn, TypeVar

from tcpnc_udp.cli.failures import Interrupted
from tcpnc_udp.cli.running.tasks import first

T = TypeVar("T")

_GRACE = 1.0  # seconds before a repeated signal ends the process at once; `timeout` sends each one twice

_caught_at: float | None = None
_stay_ignored = {signal.SIGHUP}  # respect nohup


def keep_ignored_signals() -> None:
    """As ssh does. The other commands obey SIGINT even as a script's background job, for which it is ignored."""
    _stay_ignored.update((signal.SIGINT, signal.SIGTERM))


def _heeded() -> list[signal.Signals]:
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    return [number for number in numbers if number not in _stay_ignored or signal.getsignal(number) != signal.SIG_IGN]


@contextlib.contextmanager
def raising_interrupted() -> Iterator[None]:
    """For work that blocks, outside an event loop."""

    def on_signal(number: int, _frame: object) -> NoReturn:
        raise Interrupted(signal.Signals(number))

    before = {number: signal.signal(number, on_signal) for number in _heeded()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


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

    # Not the loop's own handlers, which run too late for `hold_if_interrupted`.
    before = {number: signal.signal(number, on_signal) for number in _heeded()}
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

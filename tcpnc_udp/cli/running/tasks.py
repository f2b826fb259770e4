"""Ways to wait for several things, and for what blocks."""

import asyncio
import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


async def first(*work: Coroutine[Any, Any, T]) -> T:
    """The outcome of whichever ends first; of several at once, the one listed first. The rest are cancelled."""
    tasks = await _wait(work, asyncio.FIRST_COMPLETED)
    return tasks[0].result()


async def together(*work: Coroutine[Any, Any, object]) -> None:
    """Wait for all. The first failure cancels the rest and is raised as it is."""
    for task in await _wait(work, asyncio.FIRST_EXCEPTION):
        task.result()


async def _wait(work: tuple[Coroutine[Any, Any, T], ...], until: str) -> list[asyncio.Task[T]]:
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return [task for task in tasks if task in done]


class Worker:
    """A thread for calls that may block for ever. Unlike an executor's, it does not hold up the exit."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def call(self, function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        if self._thread.ident is None:
            self._thread.start()
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._calls.put((functools.partial(function, *arguments), future))
        return future

    def _serve(self) -> None:
        while True:
            call, future = self._calls.get()
            try:
                outcome = future.set_result, call()
            except Exception as error:
                outcome = future.set_exception, error
            with contextlib.suppress(RuntimeError):  # the loop has closed
                future.get_loop().call_soon_threadsafe(_settle, future, *outcome)


def _settle(future: asyncio.Future[Any], setter: Callable[[Any], None], value: object) -> None:
    if not future.done():
        setter(value)

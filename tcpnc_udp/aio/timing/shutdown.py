"""A way to finish work when `asyncio.run` ends, where TCP leaves it to the kernel."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress


class ShutdownHook:
    """Awaits `action` when the running loop shuts down, after the program's tasks have been cancelled.

    asyncio has no hook for this, but it closes every suspended async generator at that moment and
    lets it await. Unlike a task, a generator need not resist cancellation and is in nobody's `all_tasks`.
    """

    def __init__(self, action: Callable[[], Awaitable[None]]) -> None:
        self._pending = True
        self._generator = self._suspend(action)
        self._step()

    def cancel(self) -> None:
        if self._pending:
            self._pending = False
            self._step()

    async def _suspend(self, action: Callable[[], Awaitable[None]]) -> AsyncGenerator[None, None]:
        try:
            yield
        except GeneratorExit:
            self._pending = False
            await action()

    def _step(self) -> None:
        with suppress(StopIteration, StopAsyncIteration):
            self._generator.asend(None).send(None)

"""What all the connections on one event loop have in common, so that a thousand of them cost no more of it than one."""

import asyncio
from abc import ABC, abstractmethod
from typing import Any, Self
from weakref import WeakValueDictionary

_instances: WeakValueDictionary[tuple[type, asyncio.AbstractEventLoop], Any] = WeakValueDictionary()


class Shared(ABC):
    """One for each loop, from the first `acquire` to the last `release`."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._users = 0

    @classmethod
    def acquire(cls) -> Self:
        key = cls, asyncio.get_running_loop()
        instance: Self = _instances.get(key) or _instances.setdefault(key, cls())
        instance._users += 1
        return instance

    def release(self) -> None:
        self._users -= 1
        if not self._users:
            del _instances[type(self), self._loop]
            self._close()

    @abstractmethod
    def _close(self) -> None: ...

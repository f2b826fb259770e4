"""What `serve` and `forward` have in common."""

import asyncio
import socket
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from functools import partial
from itertools import count
from typing import Any, Self

from tcpnc_udp.aio.server import Server
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.tunnel.splice import Splice
from tcpnc_udp.wire.frames import Reason


class Service(ABC):
    """A running end of a tunnel."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._closed = asyncio.Event()
        self._splices: set[Splice] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._transports: dict[int, Transport] = {}
        self._serials = count(1)

    @property
    @abstractmethod
    def sockets(self) -> tuple[Any, ...]:
        """The listening sockets."""

    def statistics(self) -> dict[int, Statistics]:
        """The figures of each live tcpnc connection, under a number that is never used again."""
        return {serial: transport.statistics() for serial, transport in self._transports.items()}

    def close(self) -> None:
        """Stop listening, and reset every connection."""
        self._closed.set()
        for transport in list(self._transports.values()):
            transport.reset(Reason.INTERRUPTED)
        for splice in list(self._splices):
            splice.reset()
        for task in self._tasks:
            task.cancel()

    async def wait_closed(self) -> None:
        await self._closed.wait()
        if self._tasks:
            await asyncio.wait(self._tasks)
        await asyncio.sleep(0)  # transports close their sockets in the pass after `abort`

    async def serve_forever(self) -> None:
        try:
            await self._closed.wait()
        finally:
            self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()
        await self.wait_closed()

    def _track(self, transport: Transport) -> None:
        serial = next(self._serials)
        self._transports[serial] = transport
        transport.on_lost = lambda: self._transports.pop(serial)

    def _new_splice(self) -> Splice:
        splice = Splice()
        self._splices.add(splice)
        splice.when_over.append(partial(self._splices.discard, splice))
        return splice

    async def _attach(self, sock: socket.socket, splice: Splice) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(lambda: splice.tcp, sock)
        except BaseException:
            splice.reset()
            sock.close()
            raise

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


class ServerService(Service):
    """One that others dial."""

    _server: Server

    @property
    def sockets(self) -> tuple[Any, ...]:
        return self._server.sockets

    def close(self) -> None:
        self._server.close()
        super().close()

    async def wait_closed(self) -> None:
        await super().wait_closed()
        await self._server.wait_closed()

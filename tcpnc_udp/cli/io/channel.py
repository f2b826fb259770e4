"""One connection as the commands use it: like a stream pair, but chunks pass through without being copied."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn, Protocol, Self, TypeVar, cast

from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.cli.arguments.addresses import Address
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.failures import Failure, InputFailure, OutputFailure, describe
from tcpnc_udp.cli.io.descriptors import Source
from tcpnc_udp.cli.running.signals import hold_if_interrupted
from tcpnc_udp.cli.running.tasks import first
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.wire.frames import Reason

T = TypeVar("T")

_BACKLOG = 1 << 20  # bytes that may wait for the output before reading pauses
_FLUSH_SECONDS = 1.0  # how long a blocked output may take over what arrived before a failure
_REASONS: dict[type[BaseException] | None, Reason] = {
    asyncio.CancelledError: Reason.INTERRUPTED,
    InputFailure: Reason.INPUT_FAILED,
    OutputFailure: Reason.OUTPUT_FAILED,
}


class Writer(Protocol):
    async def write(self, chunks: list[bytes]) -> None: ...


class Channel(asyncio.Protocol):
    """Leaving `async with` resets the peer and tells it why, unless the connection has ended."""

    def __init__(self, on_connect: Callable[["Channel"], None] = lambda _: None) -> None:
        self.bytes_received = 0
        self.peer_closed = asyncio.Event()  # altogether: it reads no more either
        self._on_connect = on_connect
        self._chunks: list[bytes] = []
        self._waiting = 0
        self._at_eof = False
        self._error: Exception | None = None
        self._readable, self._writable, self._lost = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._writable.set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        self.peer = Address(*transport.get_extra_info("peername")[:2])
        self.transport.on_peer_closed = self.peer_closed.set
        self._on_connect(self)

    def data_received(self, data: bytes) -> None:
        self._chunks.append(data)
        self._waiting += len(data)
        self.bytes_received += len(data)
        self._readable.set()
        if self._waiting >= _BACKLOG:
            self.transport.pause_reading()

    def eof_received(self) -> bool:
        self._at_eof = True
        self._readable.set()
        return True

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._error = exc
        if exc and not self._at_eof:  # what arrived while reading was paused
            data, self._at_eof = self.transport.take_unread()
            self._chunks += [data] if data else []
        for event in (self._readable, self._writable, self._lost):
            event.set()

    async def __aenter__(self) -> Self:
        logs.info("connected", peer=str(self.peer))
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self.reset(_REASONS.get(kind))
        logs.info("disconnected", peer=str(self.peer))

    def statistics(self) -> Statistics:
        return self.transport.statistics()

    async def receive(self) -> list[bytes]:
        """All that has arrived, once there is any. An empty list means that the stream is whole."""
        while not self._chunks and not self._at_eof:
            if self._lost.is_set():
                self._fail()
            self._readable.clear()
            await self._readable.wait()
        chunks, self._chunks = self._chunks, []
        paused, self._waiting = self._waiting >= _BACKLOG, 0
        if paused:
            self.transport.resume_reading()
        return chunks

    def stop_receiving(self) -> None:
        """End the incoming stream at what has arrived, and begin to close."""
        self.transport.close()
        self.eof_received()

    async def send(self, data: bytes) -> None:
        if self.transport.is_closing():
            await self._lost.wait()
            self._fail()
        self.transport.write(data)
        await self._writable.wait()

    async def upload(self, source: Source) -> None:
        """Send all of `source`, then half-close."""
        while data := await source.read():
            await self.send(data)
        await hold_if_interrupted()
        self.transport.write_eof()

    async def download(self, sink: Writer | None) -> None:
        """Write the peer's whole stream to `sink`, or drop it."""
        while chunks := await self.receive():
            if sink:
                await sink.write(chunks)

    async def unless_broken(self, work: Coroutine[Any, Any, T], *, incoming_only: bool = False) -> T:
        """Await `work`, which may be stuck on a file, but fail if the connection does.

        With `incoming_only`, a failure no longer matters once the peer's stream has arrived whole.
        """

        async def watch() -> NoReturn:
            await self._lost.wait()
            if self._error is None or (incoming_only and self._at_eof):
                await asyncio.Future()
            await asyncio.sleep(_FLUSH_SECONDS if self.bytes_received else 0)
            self._fail()

        return await first(work, watch())

    async def close(self) -> None:
        """Returns once the peer has acknowledged everything."""
        self.transport.close()
        await self._lost.wait()
        if self._error:
            self._fail()

    async def reset(self, reason: Reason | None = None) -> None:
        if not self._lost.is_set():
            self.transport.reset(reason)
            await self._lost.wait()

    async def linger(self) -> None:
        """Close when all that is left is to tell the peer, whose answer may be lost and never repeated."""
        with contextlib.suppress(Failure, TimeoutError):
            async with asyncio.timeout(self.patience()):
                await self.close()

    def patience(self) -> float:
        """Seconds in which a last packet gets through even a very lossy link."""
        return max(5.0, 20 * self.statistics().rtt)

    def _fail(self) -> NoReturn:
        reason = describe(self._error) if self._error else "the connection has closed"
        raise ConnectionFailure(f"connection with {self.peer} failed: {reason}")


class ConnectionFailure(Failure):
    """The fault lies with one connection, so a listener can go on to the next."""

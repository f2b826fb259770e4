"""Version 2 of the connection: a tunnel, of whose streams four are the session's own and the rest are forwarded.

The near end opens the four. The far end starts nothing until it is told to, so that until then the near end may
give up this connection and use another.
"""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from typing import Any, Protocol, cast

from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.transports.stream import StreamTransport
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.tunnel.session import Session, User

INPUT, OUTPUT, ERRORS, CONTROL = range(4)
MAX_STATUS = 255
_NAMES = b"input", b"output", b"errors", b"control"  # as destinations, which no Place could be
_READ_AHEAD = 256 << 10
_MAX_MESSAGE = 64 << 10

Read = Callable[[], Awaitable[bytes]]  # b"" at the end
Write = Callable[[list[bytes]], Awaitable[None]]  # raises ConnectionError once nobody reads

logger = logging.getLogger("tcpnc_udp.remote")


class StandardStreams(Protocol):
    """What both versions do for a command."""

    async def send(self, number: int, read: Read) -> None:
        """Send a stream until it ends or the peer no longer wants it."""

    async def receive(self, number: int, write: Write) -> None:
        """Pass a stream on until it ends or nobody reads it. Whatever arrived before a failure is passed on first."""

    def send_status(self, status: int) -> None: ...
    async def status(self) -> int: ...
    async def lost(self) -> None: ...
    def fail(self, error: Exception) -> None: ...


class _Channel(asyncio.Protocol):
    def __init__(self) -> None:
        self.link = self
        self.when_over: list[Callable[[], object]] = []
        self.transport: StreamTransport | None = None
        self.chunks: list[bytes] = []
        self.changed = asyncio.Event()
        self.ended = self.gone = self.full = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(StreamTransport, transport)
        self.changed.set()

    def data_received(self, data: bytes) -> None:
        assert self.transport is not None
        self.chunks.append(data)
        if len(self.chunks) > _READ_AHEAD >> 10 or sum(map(len, self.chunks)) >= _READ_AHEAD:
            self.transport.pause_reading()
        self.changed.set()

    def eof_received(self) -> bool:
        self.ended = True
        self.changed.set()
        return True

    def pause_writing(self) -> None:
        self.full = True

    def resume_writing(self) -> None:
        self.full = False
        self.changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        assert self.transport is not None
        rest, whole = self.transport.take_unread()
        self.chunks += [rest] if rest else []
        self.ended |= whole
        self.gone = True
        self.changed.set()
        while self.when_over:
            self.when_over.pop()()


class Channels:
    """`accept` makes the user of a forwarded stream."""

    def __init__(self, accept: Callable[[bytes], User], *, near: bool) -> None:
        self.tunnel = _Tunnel(self._accept, self._on_end)
        self._accept_forward = accept
        self._channels = [_Channel() for _ in _NAMES]
        self._unopened = {} if near else dict(zip(_NAMES, self._channels, strict=True))
        self._messages = b""
        self._error: Exception | None = None

    async def open(self) -> None:
        """Returns once the far end has answered."""
        for name, channel in zip(_NAMES, self._channels, strict=True):
            self.tunnel.open(channel, name)
        for channel in self._channels:
            await self._started(channel)

    async def send(self, number: int, read: Read) -> None:
        channel = self._channels[number]
        transport = await self._started(channel)
        while not channel.gone and (data := await read()):
            transport.write(data)
            await self._until(channel, lambda: channel.gone or not channel.full)
        if self._error:
            raise self._error
        transport.write_eof()

    async def receive(self, number: int, write: Write) -> None:
        while chunks := await self._read(channel := self._channels[number]):
            try:
                await write(chunks)
            except ConnectionError:
                (await self._started(channel)).abort()
                return

    def tell(self, **message: object) -> None:
        if transport := self._channels[CONTROL].transport:
            transport.write(json.dumps(message).encode() + b"\n")

    async def hear(self) -> dict[str, Any]:
        while b"\n" not in self._messages:
            chunks = await self._read(self._channels[CONTROL])
            if not chunks or len(self._messages) > _MAX_MESSAGE:
                raise ProtocolError("the peer has broken off its control stream")
            self._messages += b"".join(chunks)
        line, _, self._messages = self._messages.partition(b"\n")
        return decode_message(line)

    def send_status(self, status: int) -> None:
        self.tell(status=status)

    async def status(self) -> int:
        while "status" not in (message := await self.hear()):
            if "error" in message:
                raise FarFailure(printable(message["error"]))
        if not isinstance(status := message["status"], int) or not 0 <= status <= MAX_STATUS:
            raise ProtocolError("the peer sent an exit status that is none")
        return status

    async def lost(self) -> None:
        await self.tunnel.lost.wait()

    def fail(self, error: Exception) -> None:
        """Whoever waits for more gets `error`."""
        self.tunnel.end(error)

    async def _read(self, channel: _Channel) -> list[bytes]:
        transport = await self._started(channel)
        await self._until(channel, lambda: bool(channel.chunks) or channel.ended or channel.gone)
        if not (channel.chunks or channel.ended):
            raise self._error or ProtocolError("the peer has reset a stream that it writes")
        chunks, channel.chunks = channel.chunks, []
        transport.resume_reading()
        return chunks

    async def _started(self, channel: _Channel) -> StreamTransport:
        await self._until(channel, lambda: bool(channel.transport or self._error))
        if channel.transport is None:
            raise cast(Exception, self._error)
        return channel.transport

    @staticmethod
    async def _until(channel: _Channel, condition: Callable[[], bool]) -> None:
        while not condition():
            channel.changed.clear()
            await channel.changed.wait()

    def _accept(self, destination: bytes) -> User:
        return self._unopened.pop(destination, None) or self._accept_forward(destination)

    def _on_end(self, error: Exception | None) -> None:
        self._error = self._error or error or ConnectionResetError("the connection has closed")
        for channel in self._channels:
            channel.changed.set()


class FarFailure(Exception):
    """The far end cannot do what was asked, and says why."""


class _Tunnel(Session):
    """It leaves the report of its end to the session."""

    def __init__(self, accept: Callable[[bytes], User], on_end: Callable[[Exception | None], None]) -> None:
        super().__init__(accept)
        self._on_end = on_end
        self._warn = RareWarning(logger)

    def end(self, error: Exception | None) -> None:
        self._on_end(error)
        super().end(error)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.attach(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.end(exc)

    def _report_refusal(self, destination: bytes, error: OSError) -> None:
        self._warn("open failed: the far machine cannot connect to %s", printable(destination.decode(errors="replace")))


def decode_message(line: bytes) -> dict[str, Any]:
    try:
        if isinstance(message := json.loads(line), dict):
            return message
    except (ValueError, RecursionError):
        pass
    raise ProtocolError("the peer sent a control message that cannot be read")


def printable(text: object) -> str:
    return "".join(character if character.isprintable() else "?" for character in str(text)[:400])

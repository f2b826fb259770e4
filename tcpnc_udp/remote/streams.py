"""Version 1 of the connection, which a released peer speaks: fixed streams as records in the one ordered stream.

Each stream has credit of its own, so one whose reader has stalled holds up no other. The far end opens its incoming
stream to say that it is ready, and starts nothing until the near end has opened its own in answer.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream.credit import Pool, ReceiveWindow
from tcpnc_udp.remote.channels import ERRORS, INPUT, MAX_STATUS, OUTPUT, Read, Write
from tcpnc_udp.wire.records import Kind, OrderedRecords, Record

STATUS = 3
_QUANTUM = 64 << 10


@dataclass
class _Incoming:
    window: ReceiveWindow
    chunks: list[bytes] = field(default_factory=list)
    ended: bool = False


@dataclass
class _Outgoing:
    opened: bool = False
    credit: int = 0
    unwanted: bool = False


class Streams(asyncio.Protocol):
    transport: Transport

    def __init__(self, config: Config, *, near: bool, on_connect: Callable[["Streams"], None] = lambda _: None) -> None:
        incoming, outgoing = ((OUTPUT, ERRORS), (INPUT,)) if near else ((INPUT,), (OUTPUT, ERRORS))
        pool = Pool(config.max_window)
        self._incoming = {number: _Incoming(ReceiveWindow(pool, self._rtt)) for number in incoming}
        self._outgoing = {number: _Outgoing() for number in outgoing}
        self._on_connect = on_connect
        self._reader = OrderedRecords()
        self._status: int | None = None
        self._error: Exception | None = None
        self._writable = True
        self._changed = asyncio.Event()

    def open(self) -> None:
        for number, stream in self._incoming.items():
            self._send(Kind.OPEN, number, stream.window.size)

    async def opened(self) -> None:
        await self._until(lambda: all(stream.opened for stream in self._outgoing.values()))

    async def send(self, number: int, read: Read) -> None:
        """Send a stream until it ends or the peer no longer wants it."""
        stream = self._outgoing[number]
        while not stream.unwanted and (data := memoryview(await read())):
            while data and not stream.unwanted:
                await self._until(lambda: stream.unwanted or (stream.credit > 0 and self._writable))
                size = min(len(data), stream.credit, _QUANTUM)
                stream.credit -= size
                self._send(Kind.DATA, number, size, data[:size])
                data = data[size:]
        self._send(Kind.END, number)

    async def receive(self, number: int, write: Write) -> None:
        """Pass a stream on until it ends or nobody reads it. Whatever arrived before a failure is passed on first."""
        stream = self._incoming[number]
        while True:
            await self._until(lambda: bool(stream.chunks) or stream.ended)
            chunks, stream.chunks = stream.chunks, []
            if not chunks:
                return
            if credit := stream.window.drained(monotonic()):
                self._send(Kind.CREDIT, number, credit)
            try:
                await write(chunks)
            except ConnectionError:
                self._send(Kind.RESET, number)
                return

    def send_status(self, status: int) -> None:
        self._send(Kind.END, STATUS, status)

    async def status(self) -> int:
        await self._until(lambda: self._status is not None)
        return cast(int, self._status)

    async def lost(self) -> None:
        while self._error is None:
            await self._changed.wait()

    def fail(self, error: Exception) -> None:
        """Reset the connection. Whoever waits for more from it gets `error`."""
        self._error = self._error or error
        self.transport.abort()
        self._wake()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            if self._error is not None:
                raise self._error
            await self._changed.wait()

    def _wake(self) -> None:
        self._changed.set()
        self._changed.clear()

    def _rtt(self) -> float:
        return self.transport.statistics().rtt

    def _send(self, kind: Kind, number: int, value: int = 0, data: bytes | memoryview = b"") -> None:
        if not self.transport.is_closing():
            self.transport.write(OrderedRecords.encode(Record(kind, number, value, bytes(data))))

    def _take(self, frame: Record) -> None:
        incoming, outgoing = self._incoming.get(frame.number), self._outgoing.get(frame.number)
        if frame.kind == Kind.DATA and incoming and not incoming.ended:
            incoming.window.arrived(len(frame.data))
            incoming.chunks.append(frame.data)
        elif frame.kind == Kind.END and incoming:
            incoming.ended = True
        elif frame.kind in (Kind.OPEN, Kind.CREDIT) and outgoing:
            outgoing.opened = True
            outgoing.credit += frame.value
        elif frame.kind == Kind.RESET and outgoing:
            outgoing.unwanted = True
        elif frame.kind == Kind.END and frame.number == STATUS and frame.value <= MAX_STATUS:
            self._status = frame.value
        else:
            raise ProtocolError(f"the peer sent {frame.kind.name} on stream {frame.number}")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        self._on_connect(self)

    def data_received(self, data: bytes) -> None:
        try:
            for frame in self._reader.feed(data):
                self._take(frame)
        except ProtocolError as error:
            self.fail(error)
        self._wake()

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        self._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self._error = self._error or exc or ConnectionResetError("the connection has closed")
        self._writable = False
        self._wake()

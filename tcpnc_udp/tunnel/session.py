"""A tcpnc connection that carries many TCP connections, each as a stream of its own."""

import asyncio
import logging
import sys
from collections.abc import Callable
from contextvars import Context
from functools import partial
from typing import Protocol, cast

from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.aio.transports.stream import StreamTransport
from tcpnc_udp.protocol.stream.multiplexer import Multiplexer
from tcpnc_udp.protocol.stream.stream import Stream
from tcpnc_udp.wire.frames import Reason, reset_error

logger = logging.getLogger("tcpnc_udp.tunnel")


class User(Protocol):
    """What a stream is joined to: as a rule, a Splice."""

    when_over: list[Callable[[], object]]  # it calls these once it has no more use for the stream

    @property
    def link(self) -> asyncio.Protocol: ...


class Carrier(Protocol):
    """What moves the streams' packets: as a rule, a connection's Transport."""

    context: Context
    wake: Callable[[], None]
    on_turn: Callable[[], object]

    def write_eof(self) -> None: ...


class _Adapter:
    """One of the connection's many streams, as a transport expects it."""

    finished = True  # what is unsent goes out after `release`

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self.failure: OSError | None = None  # of the whole connection
        self.write, self.write_eof, self.close = stream.write, stream.write_eof, stream.write_eof

    @property
    def buffered(self) -> int:
        return self._stream.buffered

    unacknowledged = buffered  # a reset follows what has left, and cannot overtake it

    @property
    def at_eof(self) -> bool:
        return self._stream.at_eof

    @property
    def error(self) -> OSError | None:
        """At once, even with data unread: a reader that has stalled must not hide a reset."""
        return self.failure if self._stream.peer_reason is None else reset_error(self._stream.peer_reason)

    def read(self, limit: int) -> bytes:
        return self._stream.read(monotonic())

    def abort(self, reason: Reason | None) -> None:
        (self._stream.abort if self.buffered else self._stream.reset)(reason)


class _Channel(StreamTransport):
    READ_SIZE = sys.maxsize  # the stream's window bounds a read

    def __init__(self, stream: Stream, user: User, context: Context, wake: Callable[["_Channel"], None]) -> None:
        self.stream, self.user, self.adapter = stream, user, _Adapter(stream)
        self.started = False
        super().__init__(self.adapter, context.copy(), lambda: wake(self))


class Session(asyncio.Protocol):
    """The protocol of the tcpnc connection. `accept` makes the user of a stream that the peer opens to a destination.

    Nothing of a stream but its opening is sent until the peer has answered. Until then its user can
    therefore move to another session, with no risk that a request is delivered twice.
    """

    transport: Transport

    def __init__(self, accept: Callable[[bytes], User] | None = None) -> None:
        self.lost = asyncio.Event()
        self._accept = accept
        self._channels: dict[User, _Channel] = {}
        self._due: dict[_Channel, None] = {}
        self._refused = 0
        self._retired = False
        self._warn = RareWarning(logger)

    def begin(self, carrier: Carrier, streams: Multiplexer, peer: Callable[[], str]) -> None:
        self._carrier, self._streams, self._peer = carrier, streams, peer
        carrier.on_turn = self._take_turn

    def open(self, user: User, destination: bytes = b"") -> None:
        self._carry(user, self._streams.open(destination))

    def drop(self, user: User) -> None:
        if (channel := self._channels.pop(user, None)) is None:
            return
        if reason := channel.stream.peer_reason:
            self._report_refusal(channel.stream.destination, reset_error(reason))
        channel.stream.release()
        self._carrier.wake()

    def retire(self) -> None:
        """End the session when its last stream has."""
        self._retired = True
        self._carrier.wake()

    def end(self, error: Exception | None) -> None:
        """The carrier is gone."""
        self.lost.set()
        for channel in list(self._channels.values()):
            channel.adapter.failure = ConnectionResetError(str(error or "the tunnel has ended"))
            self._serve(channel)

    def _report_refusal(self, destination: bytes, error: OSError) -> None:
        self._warn("a connection through %s failed: %s", self._peer(), error)

    def _carry(self, user: User, stream: Stream) -> None:
        stream.owner = self._channels[user] = _Channel(stream, user, self._carrier.context, self._wake)
        user.when_over.append(partial(self.drop, user))
        self._wake(stream.owner)

    def _wake(self, channel: _Channel) -> None:
        self._due[channel] = None
        self._carrier.wake()

    def _take_turn(self) -> None:
        for stream in self._streams.take_news():
            if stream.owner is None and self._accept is not None:
                self._carry(self._accept(stream.destination), stream)
            self._due[stream.owner] = None
        if self._due:
            due, self._due = self._due, {}
            for channel in due:
                self._serve(channel)
        if self._retired and not len(self._streams):
            self._carrier.write_eof()
        if self._streams.refused != self._refused:
            self._refused = self._streams.refused
            self._warn("refused a connection from %s, which has %d open", self._peer(), len(self._streams))

    def _serve(self, channel: _Channel) -> None:
        if self._channels.get(channel.user) is not channel:
            return
        if not channel.started and channel.stream.answered:
            channel.started = True
            channel.start(channel.user.link)
        if channel.started:
            channel.deliver()
            channel.settle()

    def attach(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        streams = self.transport.connection.streams
        assert streams is not None
        self.begin(self.transport, streams, lambda: join_host_port(*transport.get_extra_info("peername")[:2]))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.attach(transport)
        logger.info("tunnel with %s is up", self._peer())

    def eof_received(self) -> bool:
        self.end(None)
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is not None:
            logger.log(logging.WARNING if self._channels else logging.INFO, "tunnel with %s: %s", self._peer(), exc)
        self.end(exc)

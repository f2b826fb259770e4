"""A tcpnc connection that carries many TCP connections, each as a stream of its own."""

import asyncio
import logging
import sys
from collections.abc import Callable
from functools import partial
from typing import cast

from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.aio.transports.stream import StreamTransport
from tcpnc_udp.protocol.stream.stream import Stream
from tcpnc_udp.tunnel.splice import Splice
from tcpnc_udp.wire.frames import Reason, reset_error

logger = logging.getLogger("tcpnc_udp.tunnel")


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

    def __init__(
        self, stream: Stream, splice: Splice, transport: Transport, wake: Callable[["_Channel"], None]
    ) -> None:
        self.stream, self.splice, self.adapter = stream, splice, _Adapter(stream)
        self.started = False
        super().__init__(self.adapter, transport.context.copy(), lambda: wake(self))


class Session(asyncio.Protocol):
    """The protocol of the tcpnc connection. `accept` makes the splice for a new stream; the dialling end has none.

    Nothing of a stream but its opening is sent until the far end has answered. Until then its splice can
    therefore move to another session, with no risk that a request is delivered twice.
    """

    transport: Transport

    def __init__(self, accept: Callable[[], Splice] | None = None) -> None:
        self.lost = asyncio.Event()
        self._accept = accept
        self._channels: dict[Splice, _Channel] = {}
        self._due: dict[_Channel, None] = {}
        self._refused = 0
        self._retired = False
        self._warn = RareWarning(logger)

    def open(self, splice: Splice) -> None:
        self._carry(splice, self._streams.open())

    def drop(self, splice: Splice) -> None:
        if (channel := self._channels.pop(splice, None)) is None:
            return
        if reason := channel.stream.peer_reason:
            self._warn("a connection through %s failed: %s", self._peer, reset_error(reason))
        channel.stream.release()
        self.transport.wake()

    def retire(self) -> None:
        """End the session when its last stream has."""
        self._retired = True
        self.transport.wake()

    def _carry(self, splice: Splice, stream: Stream) -> None:
        stream.owner = self._channels[splice] = _Channel(stream, splice, self.transport, self._wake)
        splice.when_over.append(partial(self.drop, splice))
        self._wake(stream.owner)

    def _wake(self, channel: _Channel) -> None:
        self._due[channel] = None
        self.transport.wake()

    def _take_turn(self) -> None:
        for stream in self._streams.take_news():
            if stream.owner is None and self._accept is not None:
                self._carry(self._accept(), stream)
            self._due[stream.owner] = None
        if self._due:
            due, self._due = self._due, {}
            for channel in due:
                self._serve(channel)
        if self._retired and not len(self._streams):
            self.transport.write_eof()
        if self._streams.refused != self._refused:
            self._refused = self._streams.refused
            self._warn("refused a connection from %s, which has %d open", self._peer, len(self._streams))

    def _serve(self, channel: _Channel) -> None:
        if self._channels.get(channel.splice) is not channel:
            return
        if not channel.started and channel.stream.answered:
            channel.started = True
            channel.start(channel.splice.link)
        if channel.started:
            channel.deliver()
            channel.settle()

    @property
    def _peer(self) -> str:
        return join_host_port(*self.transport.get_extra_info("peername")[:2])

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        assert self.transport.connection.streams is not None
        self._streams = self.transport.connection.streams
        self.transport.on_turn = self._take_turn
        logger.info("tunnel with %s is up", self._peer)

    def eof_received(self) -> bool:
        self._end(None)
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is not None:
            logger.log(logging.WARNING if self._channels else logging.INFO, "tunnel with %s: %s", self._peer, exc)
        self._end(exc)

    def _end(self, error: Exception | None) -> None:
        self.lost.set()
        for channel in list(self._channels.values()):
            channel.adapter.failure = ConnectionResetError(str(error or "the tunnel has ended"))
            self._serve(channel)

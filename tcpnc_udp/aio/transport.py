"""An asyncio transport that drives one connection.

`connection_lost` is called exactly once, never from inside another callback. It gets None only after
`close()` has had everything acknowledged or after `abort()`, because None reads as a clean end of stream.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping
from contextvars import Context
from enum import Enum
from typing import Any, Protocol

from tcpnc_udp.aio.clock import monotonic
from tcpnc_udp.aio.flow_control import FlowControl
from tcpnc_udp.aio.timer import Timer
from tcpnc_udp.aio.udp import UdpSocket
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Transmit
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.wire.frames import Reason

# There is no kernel buffer behind these, so the low mark must last until a paused writer has run again.
HIGH_WATER = 512 << 10
LOW_WATER = 256 << 10
READ_SIZE = 1 << 20  # more than one socket read brings in, or a prompt reader would still fall behind
LATE = 0.02  # seconds; a timer this late means that the loop was blocked

logger = logging.getLogger("tcpnc_udp")


class Network(Protocol):
    """What a transport needs of the socket beneath it."""

    udp: UdpSocket

    def read(self) -> None: ...
    def send(self, transmits: Iterable[Transmit]) -> None: ...
    def detach(self, connection: Connection) -> None: ...


class State(Enum):
    OPEN = "open"
    CLOSING = "closing"  # `close()` was called, and not everything is acknowledged yet
    CLOSED = "closed"  # `connection_lost` is called or scheduled


class Transport(FlowControl):
    """The protocol's callbacks run in `context`, which no other connection shares."""

    def __init__(self, connection: Connection, endpoint: Network, context: Context) -> None:
        super().__init__(HIGH_WATER, LOW_WATER)
        self.on_peer_closed: Callable[[], object] = lambda: None  # called once, when `peer_closed` becomes true
        self.peer_closed = False  # the peer's application has closed altogether, and reads no more
        self.context = context
        self.on_lost: Callable[[], object] = lambda: None  # for whoever keeps a list of transports
        self._connection = connection
        self._endpoint = endpoint
        self._timer = Timer(self._on_timer)
        self._deadline: float | None = None
        self._undelivered = memoryview(b"")  # read from the connection, and more than a BufferedProtocol took
        self._written = 0
        self._attached = True
        self._reading = True
        self._eof_delivered = False
        self._eof_written = False
        self._state = State.OPEN
        self._warned = False

    def __repr__(self) -> str:
        return f"<tcpnc_udp transport to {self._connection.route.peer} {self._state.value}>"

    @property
    def peer_options(self) -> Mapping[int, bytes]:
        return self._connection.peer_options

    @property
    def unacknowledged(self) -> int:
        return self._written - self.statistics().bytes_acknowledged

    def statistics(self) -> Statistics:
        return self._connection.statistics()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        match name:
            case "peername":
                return self._connection.route.peer
            case "sockname":
                return self._endpoint.udp.local_address(self._connection.route)
            case "statistics":
                return self.statistics()
        return default

    def start(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol = protocol
        self._timer.soon()
        self.context.run(protocol.connection_made, self)

    # Reading

    def is_reading(self) -> bool:
        return self._reading and self._state is State.OPEN

    def pause_reading(self) -> None:
        self._reading = False

    def resume_reading(self) -> None:
        if not self._reading:
            self._reading = True
            self._timer.soon()

    def take_unread(self) -> tuple[bytes, bool]:
        """For `connection_lost`: what had arrived while reading was paused, and whether the stream is then whole."""
        pieces = [bytes(self._undelivered), *iter(lambda: self._connection.read(READ_SIZE), b"")]
        self._undelivered = memoryview(b"")
        return b"".join(pieces), self._connection.at_eof

    def _deliver(self) -> bool:
        """Give the protocol one read's worth. Return whether more may be waiting."""
        if not self.is_reading() or self._eof_delivered:
            return False
        data = self._undelivered or self._connection.read(READ_SIZE)
        more = bool(self._undelivered) or len(data) > READ_SIZE // 2
        if data:
            self._feed(data)
        if self._connection.at_eof and not self._undelivered and self.is_reading():
            self._eof_delivered = True
            if not self._protocol.eof_received():
                self.close()
        return (more or bool(self._undelivered)) and self.is_reading()

    def _feed(self, data: bytes | memoryview) -> None:
        if not isinstance(self._protocol, asyncio.BufferedProtocol):
            self._undelivered = memoryview(b"")
            self._protocol.data_received(bytes(data))
            return
        self._undelivered = memoryview(data)
        while self._undelivered and self.is_reading() and isinstance(self._protocol, asyncio.BufferedProtocol):
            with memoryview(self._protocol.get_buffer(len(self._undelivered))).cast("B") as buffer:
                size = min(len(buffer), len(self._undelivered))
                if not size:
                    raise RuntimeError("get_buffer() returned an empty buffer")
                buffer[:size] = self._undelivered[:size]
            self._undelivered = self._undelivered[size:]
            self._protocol.buffer_updated(size)

    # Writing

    def write(self, data: "bytes | bytearray | memoryview[Any]") -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"data must be a bytes-like object, not {type(data).__name__!r}")
        if self._eof_written:
            raise RuntimeError("Cannot call write() after write_eof()")
        if not data:
            return
        if self._state is not State.OPEN:
            if self._state is State.CLOSING and not self._warned:
                self._warned = True
                logger.warning("%r ignores write() after close()", self)
            return
        data = bytes(data)  # the caller may reuse a mutable buffer
        self._written += len(data)
        self._connection.write(data)
        self._timer.soon()
        self._pause_if_full()

    def writelines(self, list_of_data: "Iterable[bytes | bytearray | memoryview[Any]]") -> None:
        for data in list_of_data:
            self.write(data)

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if self._state is State.OPEN and not self._eof_written:
            self._eof_written = True
            self._connection.write_eof()
            self._timer.soon()

    def get_write_buffer_size(self) -> int:
        return 0 if self._state is State.CLOSED else self._connection.buffered

    # Closing

    def is_closing(self) -> bool:
        return self._state is not State.OPEN

    def close(self) -> None:
        if self._state is State.OPEN:
            self._state = State.CLOSING
            self._connection.close()
            self._timer.soon()

    def abort(self) -> None:
        self.reset()

    def reset(self, reason: Reason | None = None) -> None:
        """`abort()`, and tell the peer why."""
        self._reset(None, reason)

    def abandon(self) -> None:
        """The application is gone. Finish its stream if that is whole, and never let a part pass for the whole."""
        if self._state is not State.OPEN or self._eof_written:
            self.close()
        else:
            self._reset(ConnectionAbortedError("the connection was abandoned before its stream had ended"))

    def fail(self, error: Exception, message: str) -> None:
        """Report an exception that has no caller to go to, and reset this connection alone."""
        self._report(error, message)
        self._reset(error)

    def _reset(self, error: Exception | None, reason: Reason | None = None) -> None:
        if self._state is not State.CLOSED:
            self._lose(error)
            if self._attached:
                try:
                    self._connection.abort(reason)
                    self._endpoint.send(self._connection.poll_transmit(monotonic()))
                finally:
                    self._detach()

    def _lose(self, error: Exception | None) -> None:
        if self._state is not State.CLOSED:
            self._state = State.CLOSED
            self._loop.call_soon(self._call_connection_lost, error, context=self.context)

    def _call_connection_lost(self, error: Exception | None) -> None:
        protocol, self._protocol = self._protocol, None
        self.on_lost()
        protocol.connection_lost(error)

    def _detach(self) -> None:
        if self._attached:
            self._attached = False
            self._timer.cancel_later()
            self._endpoint.detach(self._connection)
        if self._state is State.CLOSED:
            self._timer.close()

    # Driving the connection

    def _on_timer(self) -> None:
        if self._deadline is not None and monotonic() - self._deadline > LATE:
            self._endpoint.read()  # what the connection is about to time out on may be waiting in the socket
        self.service()

    def service(self) -> None:
        """Deliver what has arrived, send what is due, and tell the protocol what came of it."""
        try:
            more = self.context.run(self._deliver)
            self._timer.cancel_soon()
            if self._attached:
                self._endpoint.send(self._connection.poll_transmit(monotonic()))
            self.context.run(self._settle, more)
            if more:
                self._timer.soon()
        except Exception as error:
            self.fail(error, "Fatal error on tcpnc_udp transport")

    def _settle(self, more: bool) -> None:
        connection = self._connection
        if (connection.error is not None and not more) or (connection.finished and self._state is not State.OPEN):
            self._lose(connection.error)
        self._deadline = connection.deadline() if self._attached else None
        if self._deadline is None:
            self._detach()
        else:
            self._timer.at(self._deadline)
        if self._state is not State.CLOSED:
            self._resume_if_drained()
        if connection.peer_closed and not self.peer_closed:
            self.peer_closed = True
            self.on_peer_closed()

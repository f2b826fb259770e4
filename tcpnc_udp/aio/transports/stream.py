"""An asyncio transport over one stream.

    state     event                                      next state
    OPEN      `close()`                                  CLOSING
    CLOSING   everything is acknowledged                 CLOSED; `connection_lost(None)`
    any       `abort()`                                  CLOSED; `connection_lost(None)`
    any       the stream fails                           CLOSED; `connection_lost(error)`

`connection_lost` is called exactly once, never from inside another callback. It gets None in those two
cases only, because None reads as a clean end of stream.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextvars import Context
from enum import Enum
from typing import Any, Protocol

from tcpnc_udp.aio.transports.flow_control import FlowControl
from tcpnc_udp.wire.frames import Reason

_NOTHING = memoryview(b"")

logger = logging.getLogger("tcpnc_udp")


class Stream(Protocol):
    """Two directions of bytes, without I/O."""

    @property
    def buffered(self) -> int: ...
    @property
    def unacknowledged(self) -> int: ...
    @property
    def at_eof(self) -> bool: ...
    @property
    def finished(self) -> bool: ...
    @property
    def error(self) -> OSError | None: ...
    def read(self, limit: int) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def write_eof(self) -> None: ...
    def close(self) -> None: ...
    def abort(self, reason: Reason | None) -> None: ...


class State(Enum):
    OPEN = "open"
    CLOSING = "closing"
    CLOSED = "closed"


class StreamTransport(FlowControl):
    """Its owner answers `wake` with a turn: `deliver()`, then sending, then `settle()`.

    The protocol's callbacks run in `context`, which no other connection shares.
    """

    # Small, since a connection may have thousands of streams that nobody reads.
    HIGH_WATER = 256 << 10
    LOW_WATER = 192 << 10
    READ_SIZE = 256 << 10

    def __init__(self, stream: Stream, context: Context, wake: Callable[[], None]) -> None:
        super().__init__(self.HIGH_WATER, self.LOW_WATER)
        self.context = context
        self.on_lost: Callable[[], object] = lambda: None  # for whoever keeps a list of transports
        self._stream = stream
        self.wake = wake
        self._state = State.OPEN
        self._undelivered = _NOTHING  # read from the stream, and more than a BufferedProtocol took
        self._more_to_deliver = False
        self._paused = False
        self._eof_delivered = False
        self._eof_written = False
        self._warned = False

    @property
    def unacknowledged(self) -> int:
        return self._stream.unacknowledged

    def start(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol = protocol
        self.wake()
        self.context.run(protocol.connection_made, self)

    # Reading

    def is_reading(self) -> bool:
        return not self._paused and self._state is State.OPEN

    def pause_reading(self) -> None:
        self._paused = True

    def resume_reading(self) -> None:
        if self._paused:
            self._paused = False
            self.wake()

    def take_unread(self) -> tuple[bytes, bool]:
        """For `connection_lost`: what had arrived while reading was paused, and whether the stream is then whole."""
        pieces = [bytes(self._undelivered), *iter(lambda: self._stream.read(self.READ_SIZE), b"")]
        self._undelivered = _NOTHING
        return b"".join(pieces), self._stream.at_eof

    def deliver(self) -> None:
        """Give the protocol one read's worth."""
        self._more_to_deliver = False
        if self._paused or self._state is not State.OPEN or self._eof_delivered:
            return
        try:
            if (data := self._undelivered or self._stream.read(self.READ_SIZE)) or self._stream.at_eof:
                self._more_to_deliver = self.context.run(self._deliver, data)
        except Exception as error:
            self.fail(error, "Fatal error on tcpnc_udp transport")

    def _deliver(self, data: bytes | memoryview) -> bool:
        more = bool(self._undelivered) or len(data) > self.READ_SIZE // 2
        if data:
            self._feed(data)
        if self._stream.at_eof and not self._undelivered and self.is_reading():
            self._eof_delivered = True
            if not self._protocol.eof_received():
                self.close()
        return (more or bool(self._undelivered)) and self.is_reading()

    def _feed(self, data: bytes | memoryview) -> None:
        if not isinstance(self._protocol, asyncio.BufferedProtocol):
            self._undelivered = _NOTHING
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
        if data and not self.is_closing():
            self._stream.write(bytes(data))  # the caller may reuse a mutable buffer
            self.wake()
            self._pause_if_full()
        elif data and self._state is State.CLOSING and not self._warned:
            self._warned = True
            logger.warning("%r ignores write() after close()", self)

    def writelines(self, list_of_data: "Iterable[bytes | bytearray | memoryview[Any]]") -> None:
        for data in list_of_data:
            self.write(data)

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not self.is_closing() and not self._eof_written:
            self._eof_written = True
            self._stream.write_eof()
            self.wake()

    def get_write_buffer_size(self) -> int:
        return 0 if self._state is State.CLOSED else self._stream.buffered

    # Closing

    def is_closing(self) -> bool:
        return self._state is not State.OPEN

    def close(self) -> None:
        if not self.is_closing():
            self._state = State.CLOSING
            self._stream.close()
            self.wake()

    def abort(self) -> None:
        self.reset()

    def reset(self, reason: Reason | None = None) -> None:
        """`abort()`, and tell the peer why."""
        self._reset(None, reason)

    def fail(self, error: Exception, message: str) -> None:
        """Report an exception that has no caller to go to, and reset this stream alone."""
        self._report(error, message)
        self._reset(error, None)

    def _reset(self, error: Exception | None, reason: Reason | None) -> None:
        if self._state is not State.CLOSED:
            self._lose(error)
            self._stream.abort(reason)
            self.wake()

    def settle(self) -> None:
        """Tell the protocol what has come of its writes."""
        stream = self._stream
        if self._state is State.CLOSED:
            return
        if self._more_to_deliver:
            self.wake()
        elif stream.error is not None or (self._state is State.CLOSING and stream.finished):
            self._lose(stream.error)
            return
        if self._protocol_paused and stream.buffered <= self._limits[0] and stream.error is None:
            self.context.run(self._resume)

    def _lose(self, error: Exception | None) -> None:
        self._state = State.CLOSED
        self._loop.call_soon(self._call_connection_lost, error, context=self.context)

    def _call_connection_lost(self, error: Exception | None) -> None:
        protocol, self._protocol = self._protocol, None
        self.on_lost()
        protocol.connection_lost(error)

"""A TCP connection joined to a stream on the link, byte for byte.

Invariant: all that was read from one side is delivered to the other before any reset, and an end of stream is
passed on only if it was one.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.stream import StreamTransport
from tcpnc_udp.tunnel import tcp
from tcpnc_udp.wire.frames import Reason

PATIENCE = 60.0  # seconds for which a reset waits for a reader that takes nothing
POLL = (0.001, 0.1)  # no event tells of an acknowledgement, so it is looked for at pauses that double within these
CHECK_INTERVAL = 15.0


class Half(asyncio.Protocol, ABC):
    """The protocol of one of the two connections. Whatever happens to it is passed to the other."""

    other: "Half"

    def __init__(self, when_over: list[Callable[[], object]]) -> None:
        self.gone = False  # lost, reset, or never to be made
        self._when_over = when_over
        self._loop = asyncio.get_running_loop()
        self._transport: Any = None
        self._early: list[bytes] = []  # to be written once the connection is made
        self._eof_read = False
        self._reset_due = False
        self._poll: asyncio.TimerHandle | None = None

    @property
    def awaited(self) -> bool:
        """Its connection has yet to be made."""
        return self._transport is None and not self.gone

    @abstractmethod
    def _unacknowledged(self) -> int: ...

    @abstractmethod
    def _take_unread(self, error: Exception | None) -> tuple[bytes, bool]:
        """What a failed connection had received and not given us, and whether its stream is then whole."""

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _abort(self, reason: Reason | None) -> None: ...

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        if self.gone:
            self._abort(None)
            return
        self.resume_writing()
        self._write(b"".join(self._early))
        self._early.clear()
        if self.other._eof_read:
            self._write_eof()
        if self._reset_due:
            self._reset_once_delivered()

    def data_received(self, data: bytes) -> None:
        self.other._write(data)

    def eof_received(self) -> bool:
        self._eof_read = True
        self.other._write_eof()
        if self.other._eof_read and not self._reset_due:
            for half in self, self.other:
                if half._usable:
                    half._close()
        return True

    def pause_writing(self) -> None:
        if self.other._usable and not self.other._eof_read:
            self.other._transport.pause_reading()

    def resume_writing(self) -> None:
        if self.other._usable and not self.other._eof_read:
            self.other._transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        failed = not self.gone and (exc is not None or not (self._eof_read and self.other._eof_read))
        rest, whole = self._take_unread(exc) if failed and not self._eof_read else (b"", False)
        self._transport = None
        self._leave()
        if failed:
            self.other._write(rest)
            if whole:
                self._eof_read = True
                self.other._write_eof()
            self.other._reset_once_delivered()

    def reset(self, reason: Reason | None = None) -> None:
        """At once, whatever is lost by it."""
        if not self.gone:
            if self._transport is not None:
                self._abort(reason)
            self._leave()

    @property
    def _usable(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    def _write(self, data: bytes) -> None:
        if data and self._usable:
            self._transport.write(data)
        elif data and self.awaited:
            self._early.append(data)
            self.pause_writing()

    def _write_eof(self) -> None:
        if self._usable:
            self._transport.write_eof()

    def _reset_once_delivered(self) -> None:
        self._reset_due = True
        if self._transport is None and not self._early:
            self.reset()
        elif self._transport is not None and not self.gone:
            # What it sends now goes nowhere, but it may not read until it has sent that.
            if self._usable and not self._eof_read:
                self._transport.resume_reading()
            self._wait_for_delivery(POLL[0], 0, 0.0)

    def _wait_for_delivery(self, pause: float, before: int, give_up_at: float) -> None:
        if (left := self._unacknowledged()) != before:
            give_up_at = monotonic() + PATIENCE
        if left and monotonic() < give_up_at:
            pause = min(2 * pause, POLL[1])
            self._poll = self._loop.call_later(pause, self._wait_for_delivery, pause, left, give_up_at)
        else:
            self.reset()

    def _leave(self) -> None:
        self.gone = True
        self._early.clear()
        if self._poll is not None:
            self._poll.cancel()
        while self.other.gone and self._when_over:
            self._when_over.pop()()


class LinkHalf(Half):
    _transport: StreamTransport | None

    def _unacknowledged(self) -> int:
        return self._transport.unacknowledged if self._transport else 0

    def _take_unread(self, error: Exception | None) -> tuple[bytes, bool]:
        return self._transport.take_unread() if self._transport else (b"", False)

    def _close(self) -> None:
        assert self._transport is not None
        self._transport.close()

    def _abort(self, reason: Reason | None) -> None:
        assert self._transport is not None
        self._transport.reset(reason)


class TcpHalf(Half):
    def __init__(self, when_over: list[Callable[[], object]]) -> None:
        super().__init__(when_over)
        self._error: OSError | None = None  # one that we found, and the transport did not
        self._checks: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = transport.get_extra_info("socket")
        self._checks = self._loop.call_later(CHECK_INTERVAL, self._check_regularly)
        super().connection_made(transport)

    def eof_received(self) -> bool:
        # uvloop reports a reset that follows data as an end of stream.
        return self._has_failed() or super().eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._checks is not None:
            self._checks.cancel()
        super().connection_lost(self._error or exc)

    def _check_regularly(self) -> None:
        """A transport that is not reading would never see that keep-alive has given up."""
        if not self._has_failed():
            self._checks = self._loop.call_later(CHECK_INTERVAL, self._check_regularly)

    def _has_failed(self) -> bool:
        if (error := tcp.take_error(self._socket)) is not None:
            self._fail(error)
        return error is not None

    def _fail(self, error: OSError) -> None:
        self._error = self._error or error
        self._transport.abort()

    def _write_eof(self) -> None:
        try:
            super()._write_eof()
        except OSError as error:
            self._fail(error)

    def _unacknowledged(self) -> int:
        if self._has_failed():
            return 0
        return int(self._transport.get_write_buffer_size()) + tcp.unacknowledged(self._socket)

    def _take_unread(self, error: Exception | None) -> tuple[bytes, bool]:
        # Both loops close the socket only after `connection_lost`.
        return tcp.take_unread(self._socket, error) if self._transport else (b"", False)

    def _close(self) -> None:
        tcp.reset_on_close(self._socket, False)
        self._transport.close()

    def _abort(self, reason: Reason | None) -> None:
        tcp.reset(self._transport)


class Splice:
    def __init__(self) -> None:
        self.when_over: list[Callable[[], object]] = []  # called once both connections are gone
        self.tcp, self.link = TcpHalf(self.when_over), LinkHalf(self.when_over)
        self.tcp.other, self.link.other = self.link, self.tcp

    def reset(self, reason: Reason | None = None) -> None:
        self.link.reset(reason)
        self.tcp.reset()

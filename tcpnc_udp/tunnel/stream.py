"""One TCP connection, as a stream of a tunnel session."""

import asyncio
from typing import Protocol, cast

from tcpnc_udp.aio.clock import monotonic
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.tunnel import tcp
from tcpnc_udp.tunnel.credit import ReceiveWindow
from tcpnc_udp.tunnel.frames import Frame, Kind

OUTBOX_LIMIT = 128 << 10  # stop reading TCP above this


class Carrier(Protocol):
    """What a stream needs of its session."""

    def send(self, kind: Kind, number: int, value: int = 0, data: bytes | bytearray = b"") -> None: ...
    def schedule(self, stream: "Stream") -> None: ...
    def remove(self, stream: "Stream", *, tell: bool) -> None: ...


class Stream(asyncio.Protocol):
    """The protocol of the TCP connection.

    Until the far end has answered, nothing of it is sent but OPEN. Such a stream can therefore move
    to another session with no risk that its request is delivered twice.
    """

    def __init__(self, open_streams: set["Stream"]) -> None:
        self.session: Carrier | None = None
        self.number = 0
        self.answered = False
        self.over = False  # nothing more will be sent or taken for it
        self._open_streams = open_streams
        self._tcp: asyncio.Transport | None = None
        self._window: ReceiveWindow | None = None
        self._credit = 0
        self._outbox = bytearray()
        self._inbox: list[bytes] = []  # what came before the TCP connection was made
        self._writable = False
        self._eof_read = False
        self._end_sent = False
        self._end_received = False
        open_streams.add(self)

    # Towards the session

    def join(self, session: Carrier, number: int, window: ReceiveWindow) -> None:
        self.session, self.number, self._window = session, number, window

    def leave(self, *, tell: bool) -> None:
        if self.session is not None:
            self.session.remove(self, tell=tell)
            self.session = None

    def take(self, frame: Frame) -> None:
        assert self._window is not None
        self.answered = True
        if frame.kind == Kind.RESET:
            self.reset(tell=False)
        elif frame.kind in (Kind.OPEN, Kind.CREDIT):
            self._credit += frame.value
            self._offer()
        elif self._end_received:
            raise ProtocolError("a tunnel stream went on after its end")
        elif frame.kind == Kind.END:
            self._end_received = True
            self._pass_end_on()
        else:
            self._window.arrived(len(frame.data))
            self._write(frame.data)

    def send_turn(self, quantum: int) -> bool:
        """Send up to `quantum` bytes, and the end if they are the last. Return whether anything was sent."""
        if self.session is None or self._tcp is None or not self.answered or self._end_sent:
            return False
        if size := min(quantum, self._credit, len(self._outbox)):
            self.session.send(Kind.DATA, self.number, size, self._outbox[:size])
            self._credit -= size
            del self._outbox[:size]
            if len(self._outbox) <= OUTBOX_LIMIT < len(self._outbox) + size:
                self._tcp.resume_reading()
        if self._eof_read and not self._outbox:
            self._end_sent = True
            self.session.send(Kind.END, self.number)
            self._close_if_done()
        return bool(size) or self._end_sent

    def reset(self, *, tell: bool = True) -> None:
        self.over = True
        self.leave(tell=tell)
        self._outbox.clear()
        self._inbox.clear()
        if self._tcp is not None:
            tcp.reset(self._tcp)
        else:
            self._forget()

    def _offer(self) -> None:
        if self.session is not None and (self._outbox or self._eof_read):
            self.session.schedule(self)

    def _grant(self) -> None:
        if self._writable and self.session and self._window and (credit := self._window.drained(monotonic())):
            self.session.send(Kind.CREDIT, self.number, credit)

    # Towards TCP

    def _write(self, data: bytes) -> None:
        if self._tcp is None:
            self._inbox.append(data)
        elif not self._tcp.is_closing():
            self._tcp.write(data)
            self._grant()

    def _pass_end_on(self) -> None:
        if self._tcp is not None and self._end_received:
            if tcp.half_close(self._tcp):
                self._close_if_done()
            else:
                self.reset()

    def _close_if_done(self) -> None:
        if self._end_sent and self._end_received and self._tcp is not None:
            self.over = True
            self.leave(tell=False)
            tcp.close(self._tcp)

    def _forget(self) -> None:
        self._open_streams.discard(self)
        if self._window is not None:
            self._window.release()  # only now, since a closing transport still holds what it has not written

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._tcp = cast(asyncio.Transport, transport)
        tcp.guard(self._tcp)
        if self.over:
            self._tcp.abort()
            return
        self._writable = True
        if self._inbox:
            self._write(b"".join(self._inbox))
            self._inbox.clear()
        self._pass_end_on()

    def data_received(self, data: bytes) -> None:
        assert self._tcp is not None
        self._outbox += data
        if len(self._outbox) > OUTBOX_LIMIT:
            self._tcp.pause_reading()
        self._offer()

    def eof_received(self) -> bool:
        self._eof_read = True
        self._offer()
        return True

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        self._grant()

    def connection_lost(self, exc: Exception | None) -> None:
        self._tcp = None
        self.reset()

"""One of a tunnel's streams: two directions of bytes, each with its credit and its end.

Invariant: read() gives a prefix of what the peer wrote. `at_eof` holds only after all of it, and `error` only
after all that came before the reset.
"""

from collections.abc import Callable
from typing import Any

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream.byte_queue import ByteQueue
from tcpnc_udp.protocol.stream.credit import MIN_WINDOW, ReceiveWindow
from tcpnc_udp.wire.frames import Reason, reset_error
from tcpnc_udp.wire.records import Kind, Record


class Stream:
    """Until the far end has answered, only OPEN is sent. So a request that is given up then was never delivered."""

    def __init__(
        self,
        number: int,
        window: ReceiveWindow,
        on_change: Callable[["Stream"], None],
        notify: Callable[[Record], None],
        *,
        ours: bool,
        destination: bytes = b"",
    ) -> None:
        """`on_change` hears when there may be more or less to send. `notify` sends a record out of turn."""
        self.number, self.window = number, window
        self.destination = destination  # what the end that opened it wants it joined to
        self.owner: Any = None
        self.answered = not ours
        self.peer_reason: int | None = None  # of its reset; 0 if it gave none
        self.released = False
        self.unopened = ours  # OPEN is still to be sent
        self._on_change, self._notify = on_change, notify
        self._unsent, self._unread = ByteQueue(), ByteQueue()
        self._credit = 0
        self._last_words: list[Record] = []  # END, RESET or both, to follow what is unsent
        self._ended = self._reset = self._peer_ended = False

    # For the application

    @property
    def buffered(self) -> int:
        return self._unsent.size

    @property
    def at_eof(self) -> bool:
        return self._peer_ended and not self._unread.size

    @property
    def peer_reset(self) -> bool:
        return self.peer_reason is not None

    @property
    def error(self) -> ConnectionResetError | None:
        return None if self.peer_reason is None or self._unread.size else reset_error(self.peer_reason)

    def write(self, data: bytes) -> None:
        if self._ended:
            raise RuntimeError("cannot write after the end of the stream")
        if not (self._reset or self.peer_reset):
            self._unsent.add(data)
            self._on_change(self)

    def write_eof(self) -> None:
        if not (self._ended or self._reset or self.peer_reset):
            self._last_words.append(Record(Kind.END, self.number))
            self._on_change(self)
        self._ended = True

    def read(self, now: float) -> bytes:
        """All that has come. The peer may then send as much again."""
        data = self._unread.take(self._unread.size)
        if data and not (self._peer_ended or self.peer_reset) and (credit := self.window.drained(now)):
            self._notify(Record(Kind.CREDIT, self.number, credit))
        return data

    def reset(self, reason: Reason | None = None) -> None:
        """End both directions, once what has been written is sent."""
        if not (self._reset or self.peer_reset):
            self._last_words.append(Record(Kind.RESET, self.number, reason or 0))
        self._reset, self._peer_ended = True, self.at_eof
        self._unread.clear()
        self._on_change(self)

    def abort(self, reason: Reason | None = None) -> None:
        """End both directions, and drop what is unsent."""
        self._unsent.clear()
        self._last_words = [record for record in self._last_words if record.kind is Kind.RESET]
        self.reset(reason)

    def release(self) -> None:
        """The application is done with it. Unless it has ended or been reset, this aborts it."""
        self.released = True
        if not (self._reset or (self._ended and self.at_eof)):
            self.abort()
        self._on_change(self)

    # For the multiplexer

    @property
    def sendable(self) -> bool:
        if self._unsent.size:
            return self.unopened or self._credit > 0
        return self.unopened or (bool(self._last_words) and (self.answered or self._reset))

    @property
    def spent(self) -> bool:
        """Nothing more will be sent or read."""
        return self.released and not (self._unsent.size or self._last_words)

    def next_record(self, capacity: int) -> Record:
        if self.unopened:
            self.unopened = False
            return Record(Kind.OPEN, self.number, MIN_WINDOW, self.destination)
        if not self._unsent.size:
            return self._last_words.pop(0)
        data = self._unsent.take(min(capacity, self._credit))
        self._credit -= len(data)
        return Record(Kind.DATA, self.number, data=data)

    def on_record(self, record: Record) -> None:
        self.answered = True
        if self.peer_reset:
            return
        if record.kind is Kind.RESET:
            self.peer_reason, self._last_words = record.value, []
            self._unsent.clear()
        elif record.kind in (Kind.OPEN, Kind.CREDIT):
            self._credit += record.value
        elif self._peer_ended:
            raise ProtocolError("a tunnel stream went on after its end")
        elif self._reset:
            return
        elif record.kind is Kind.END:
            self._peer_ended = True
        else:
            self.window.arrived(len(record.data))
            self._unread.add(record.data)

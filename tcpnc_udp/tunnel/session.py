"""Many streams on one tcpnc connection, taking turns."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from typing import cast

from tcpnc_udp.aio.addresses import join_host_port
from tcpnc_udp.aio.clock import monotonic
from tcpnc_udp.aio.transport import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.tunnel.credit import MIN_WINDOW, Pool, ReceiveWindow
from tcpnc_udp.tunnel.frames import HEADER, Frame, FrameReader, Kind
from tcpnc_udp.tunnel.stream import Stream

# What is written to the connection can no longer be overtaken, so only this many seconds' worth is kept there.
AHEAD = 0.01
MIN_AHEAD = 4 << 10
MAX_QUANTUM = 64 << 10
MAX_UNSENT = 16 << 20  # only frames that skip the queue can pile up so far, and only if the peer does not read

logger = logging.getLogger("tcpnc_udp.tunnel")


class Session(asyncio.Protocol):
    """The protocol of the tcpnc connection. `accept` makes the stream for an OPEN; the dialling end has none.

    Streams take turns as flows do in FQ-CoDel (RFC 8290): one that has been quiet goes first, once.
    """

    transport: Transport

    def __init__(self, config: Config, accept: Callable[[], Stream] | None = None) -> None:
        self.lost = asyncio.Event()
        self._accept = accept
        self._max_streams = config.max_connections
        self._pool = Pool(config.max_window)
        self._reader = FrameReader()
        self._streams: dict[int, Stream] = {}
        self._last_number = 0
        self._fresh: deque[Stream] = deque()
        self._busy: deque[Stream] = deque()
        self._queued: set[Stream] = set()
        self._quantum = MIN_AHEAD
        self._writable = True
        self._retired = False
        self._ended = False

    def open(self, stream: Stream) -> None:
        self._add(stream, self._last_number + 1)
        self.send(Kind.OPEN, stream.number, MIN_WINDOW)

    def remove(self, stream: Stream, *, tell: bool) -> None:
        del self._streams[stream.number]
        if tell:
            self.send(Kind.RESET, stream.number)
        self._end_if_unused()

    def retire(self) -> None:
        """End the session when its last stream has."""
        self._retired = True
        self._end_if_unused()

    def send(self, kind: Kind, number: int, value: int = 0, data: bytes | bytearray = b"") -> None:
        if not self._ended and not self.transport.is_closing():
            self.transport.write(HEADER.pack(kind, number, value) + data)

    def schedule(self, stream: Stream) -> None:
        if stream not in self._queued:
            self._queued.add(stream)
            self._fresh.append(stream)
        self._take_turns()

    def _take_turns(self) -> None:
        while self._writable and (queue := self._fresh or self._busy):
            stream = queue.popleft()
            if stream.send_turn(self._quantum):
                self._busy.append(stream)  # even if now empty, or a steady trickle would always go first
            else:
                self._queued.remove(stream)

    def _add(self, stream: Stream, number: int) -> None:
        self._last_number = number
        self._streams[number] = stream
        stream.join(self, number, ReceiveWindow(self._pool, lambda: self.transport.statistics().rtt, monotonic()))

    def _end_if_unused(self) -> None:
        if self._retired and not self._streams and not self._ended:
            self._ended = True
            self.transport.write_eof()

    def _take(self, frame: Frame) -> None:
        if frame.kind == Kind.OPEN:
            self._take_open(frame)
        elif (stream := self._streams.get(frame.number)) is not None:
            stream.take(frame)
        elif frame.number > self._last_number:
            raise ProtocolError("a tunnel frame names a stream that was never opened")

    def _take_open(self, frame: Frame) -> None:
        if self._accept is None or frame.number <= self._last_number:
            raise ProtocolError("a tunnel stream was opened out of turn")
        if len(self._streams) >= self._max_streams:
            logger.warning("refused a connection from %s, which has %d open", self._peer, len(self._streams))
            self._last_number = frame.number
            self.send(Kind.RESET, frame.number)
            return
        stream = self._accept()
        self._add(stream, frame.number)
        self.send(Kind.CREDIT, frame.number, MIN_WINDOW)
        stream.take(frame)

    def _fit_buffer_to_path(self) -> None:
        statistics = self.transport.statistics()
        rate = statistics.window / statistics.rtt if statistics.rtt else 0
        ahead = min(max(int(rate * AHEAD), MIN_AHEAD), Transport.LOW_WATER)
        self._quantum = min(ahead, MAX_QUANTUM)
        self.transport.set_write_buffer_limits(2 * ahead, ahead)

    @property
    def _peer(self) -> str:
        return join_host_port(*self.transport.get_extra_info("peername")[:2])

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        self._fit_buffer_to_path()
        logger.info("tunnel with %s is up", self._peer)

    def data_received(self, data: bytes) -> None:
        try:
            for frame in self._reader.feed(data):
                self._take(frame)
            if self.transport.get_write_buffer_size() > MAX_UNSENT:
                raise ProtocolError("the tunnel's peer sends frames and does not read the answers")
        except ProtocolError as error:
            logger.warning("reset the tunnel with %s: %s", self._peer, error)
            self.transport.abort()

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        self._fit_buffer_to_path()
        self._take_turns()

    def eof_received(self) -> bool:
        self._drop_streams()
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is not None:
            logger.log(logging.WARNING if self._streams else logging.INFO, "tunnel with %s: %s", self._peer, exc)
        self._drop_streams()

    def _drop_streams(self) -> None:
        self._ended = True
        self.lost.set()
        for stream in list(self._streams.values()):
            if stream.answered:
                stream.reset(tell=False)
            else:
                stream.leave(tell=False)

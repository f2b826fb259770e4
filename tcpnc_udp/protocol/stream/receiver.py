"""The incoming stream: decodes DATA frames, acknowledges them, and grants room. Both modes share it."""

import math
from collections import deque

from tcpnc_udp.coding import kernel
from tcpnc_udp.coding.decoder import Decoder
from tcpnc_udp.coding.symbols import END_OF_STREAM, LENGTH_BYTES, MAX_SPAN, coefficients
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream.byte_queue import ByteQueue
from tcpnc_udp.wire.frames import (
    DATA,
    INITIAL_WINDOW,
    MAX_ACK_DELAY,
    MAX_ACK_EXPONENT,
    MAX_ACK_SPAN,
    MAX_WINDOW,
    Ack,
    Kind,
    expand,
    unpack,
)
from tcpnc_udp.wire.protection import Arrivals
from tcpnc_udp.wire.replay import ReplayWindow

FIRST_WINDOW = 512  # packets
WINDOW_HEADROOM = 4  # times what the sender is using, which stays ahead of slow start
ACK_REPEATS = 32  # ACKs that describe each serial number, so that losing a run of them hides nothing
LOSS_SPAN = 1024  # serial numbers behind the loss figure in the statistics
BACKLOG = 4096  # frames that may wait for the decoder; more are dropped, like those that overflow a socket

_ACK_AT_ONCE = int(Kind.DATA)


class Receiver:
    def __init__(self, max_window_bytes: int) -> None:
        self.decoder = Decoder()
        self.arrivals = ReplayWindow()
        self.unread = ByteQueue()
        self.whole = False  # the end of the stream has been decoded
        self.discarding = False
        self.bytes_delivered = 0
        self._max_window = max(INITIAL_WINDOW, min(max_window_bytes // PACKET, MAX_WINDOW))
        self._window = min(FIRST_WINDOW, self._max_window)
        self._limit = INITIAL_WINDOW  # as last announced
        self._floor = 0  # the sender's coding window starts here or later
        self._backlog: Arrivals = []
        self._latest = self._previous = -1
        self._arrived_at = 0.0
        self._unacknowledged = 0
        self._ack_at = math.inf
        self._acks: list[bytes] = []
        self._acked: deque[int] = deque([-1], maxlen=ACK_REPEATS)  # `largest` of the recent ACKs

    @property
    def busy(self) -> bool:
        """Arithmetic is waiting for the next turn of the event loop."""
        return bool(self._backlog) or self.decoder.has_work

    @property
    def loss(self) -> float:
        span = max(1, min(self.arrivals.largest + 1, LOSS_SPAN))
        return (self.arrivals.missing & (1 << span) - 1).bit_count() / span

    def on_frames(self, frames: Arrivals, now: float) -> bool:
        """Take in DATA frames, and say whether any was not a replay."""
        if self._backlog:
            self._backlog += frames[: BACKLOG - len(self._backlog)]
            return False
        return self._process(frames, now)

    def read(self, limit: int) -> bytes:
        data = self.unread.take(limit)
        if data and self._latest >= 0 and not self.whole and self._room() - self._limit >= self._window // 2:
            self._ack_at = -math.inf
        return data

    def discard(self) -> None:
        self.discarding = True
        self.read(self.unread.size)

    def poll(self, now: float) -> list[bytes]:
        """ACK frames to send now."""
        if self._backlog:
            frames, self._backlog = self._backlog, []
            self._process(frames, now)
        elif self.decoder.has_work:
            self._deliver()
            self._ack_at = min(self._ack_at, math.inf if self.decoder.has_work else now)
        if now >= self._ack_at:
            self._acknowledge(now)
        acks, self._acks = self._acks, []
        return acks

    def deadline(self) -> float:
        return -math.inf if self.busy or self._acks else self._ack_at

    def _process(self, frames: Arrivals, now: float) -> bool:
        decoder, admit, header = self.decoder, self.arrivals.admit, DATA.size
        kind = end = decoder.work = 0
        for position, (serial, frame) in enumerate(frames):
            if decoder.work > kernel.ROWS_PER_TURN:
                self._backlog = frames[position : position + BACKLOG]
                break
            if not admit(serial):
                continue
            kind, first, count, seed = unpack(DATA, frame)
            if first != self._floor:
                first = expand(first, decoder.decoded)
            end = first + count
            if end > self._limit or first < 0 or not 0 <= kind - _ACK_AT_ONCE <= MAX_ACK_EXPONENT:
                raise ProtocolError("the peer sent a malformed frame, or one beyond the receive window")
            symbol = frame[header:]
            if seed:
                self._add_combination(first, count, seed, symbol)
            else:
                if first > self._floor:
                    self._floor = first
                if len(symbol) != (count and LENGTH_BYTES + int.from_bytes(symbol[:LENGTH_BYTES])):
                    raise ProtocolError("the peer sent a packet whose length is wrong")
                if count:
                    decoder.add_packet(end - 1, symbol)
            self._previous, self._latest = self._latest, serial
            self._unacknowledged += 1
            if kind == _ACK_AT_ONCE:
                self._arrived_at = now
                decoder.work += self._deliver()
                self._acknowledge(now)
        if self._unacknowledged and kind:
            self._arrived_at = now
            self._deliver()
            due = now if self._unacknowledged >= 1 << kind - _ACK_AT_ONCE else now + MAX_ACK_DELAY
            self._ack_at = min(self._ack_at, due)
        if self.unread.size < self._window * PACKET // 4:  # a slow reader earns no more room
            in_use = end - min(first, decoder.decoded) if kind else 0
            self._window = min(max(self._window, WINDOW_HEADROOM * in_use), self._max_window)
        return kind != 0

    def _add_combination(self, first: int, count: int, seed: int, symbol: bytes) -> None:
        if not 0 < count <= MAX_SPAN:
            raise ProtocolError(f"the peer sent a combination of {count} packets; the limit is {MAX_SPAN}")
        if len(symbol) < LENGTH_BYTES:
            raise ProtocolError("the peer sent a truncated combination")
        if self.decoder.lacks_any(first, first + count):
            self.decoder.add_combination(first, coefficients(first, count, seed), symbol)

    def _deliver(self) -> int:
        """Move decoded packets to the reader's queue. Returns the rows of arithmetic that it took, at most."""
        symbols = self.decoder.take()
        self._floor = max(self._floor, self.decoder.decoded - MAX_SPAN)  # paper mode may never name a floor
        self.decoder.release(self._floor)
        if symbols:
            if self.whole or END_OF_STREAM in symbols[:-1]:
                raise ProtocolError("the peer sent data after the end of its stream")
            self.whole = symbols[-1] == END_OF_STREAM
            data = b"".join([symbol[LENGTH_BYTES:] for symbol in symbols])
            self.bytes_delivered += len(data)
            if not self.discarding:
                self.unread.add(data)
        return kernel.ROWS_PER_TURN if self.decoder.has_work else 0

    def _room(self) -> int:
        return self.decoder.decoded + self._window - self.unread.size // (PACKET - 100)

    def _acknowledge(self, now: float) -> None:
        decoder, arrivals = self.decoder, self.arrivals
        self._limit = max(self._limit, self._room())
        span = max(arrivals.largest - self._acked[0], 2 * arrivals.reordering, 1)
        span = min(span, arrivals.largest + 1, MAX_ACK_SPAN)
        ack = Ack(
            seen=decoder.seen,
            decoded=decoder.decoded,
            limit=self._limit,
            deficit=decoder.deficit,
            largest=arrivals.largest,
            latest=self._latest,
            previous=self._previous,
            arrival_clock=int(self._arrived_at * 1e6),
            delay=now - self._arrived_at,
            span=span,
            missing=arrivals.missing & (1 << span) - 1,
        )
        self._acks.append(ack.encode())
        self._acked.append(arrivals.largest)
        self._unacknowledged, self._ack_at = 0, math.inf

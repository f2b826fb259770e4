"""The incoming packets, from any path: decodes DATA frames, has them acknowledged, and grants room."""

import math

from tcpnc_udp.coding import kernel
from tcpnc_udp.coding.decoder import Decoder
from tcpnc_udp.coding.symbols import END_OF_STREAM, LENGTH_BYTES, MAX_SPAN, coefficients
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.path.acknowledger import Acknowledger
from tcpnc_udp.protocol.stream.ends import Sink
from tcpnc_udp.protocol.stream.overtaking import Overtaking, Packets
from tcpnc_udp.wire.frames import (
    DATA,
    INITIAL_WINDOW,
    MAX_ACK_EXPONENT,
    MAX_WINDOW,
    Kind,
    expand,
    unpack,
)
from tcpnc_udp.wire.protection import Arrivals

FIRST_WINDOW = 512  # packets
WINDOW_HEADROOM = 4  # times what the sender is using, which stays ahead of slow start
BACKLOG = 4096  # frames that may wait for the decoder; more are dropped, like those that overflow a socket
BACKLOG_WINDOWS = 8  # the same limit for a small window, of which each packet may come several times

_ACK_AT_ONCE = int(Kind.DATA)


class Receiver:
    def __init__(self, sink: Sink, max_window_bytes: int) -> None:
        self.decoder = Decoder()
        self.whole = False  # the end of the stream has been decoded
        self.discarding = False
        self.bytes_delivered = 0
        self._sink = sink
        self._overtaking = Overtaking() if sink.independent else None
        self._early: Packets = []  # uncoded arrivals behind a hole
        self._max_window = max(INITIAL_WINDOW, min(max_window_bytes // PACKET, MAX_WINDOW))
        self._window = min(FIRST_WINDOW, self._max_window)
        self._max_backlog = min(BACKLOG, BACKLOG_WINDOWS * self._max_window)
        self._limit = INITIAL_WINDOW  # as last announced
        self._floor = 0  # the sender's coding window starts here or later
        self._backlog: dict[Acknowledger, Arrivals] = {}
        self._latest: Acknowledger | None = None  # of the path that last brought a frame; it carries news of room

    @property
    def busy(self) -> bool:
        """Arithmetic is waiting for the next turn of the event loop."""
        return bool(self._backlog) or self.decoder.has_work

    @property
    def due_at(self) -> float:
        """When work() next has something to do."""
        return -math.inf if self.busy else math.inf

    @property
    def satisfied(self) -> bool:
        """The connection may end with nothing more from the peer."""
        return self.whole or self.discarding

    def on_frames(self, frames: Arrivals, acknowledger: Acknowledger, now: float) -> bool:
        """Take in a path's DATA frames, and say whether any was not a replay."""
        if not self._backlog:
            return self._process(frames, acknowledger, now)
        if (room := self._max_backlog - sum(map(len, self._backlog.values()))) > 0:
            self._backlog.setdefault(acknowledger, []).extend(frames[:room])
        return False

    def on_read(self) -> None:
        """The reader has made room."""
        if self._latest and not self.whole and self._room() - self._limit >= self._window // 2:
            self._latest.owe_by(-math.inf)

    def work(self, now: float) -> None:
        """Do one turn's arithmetic."""
        if self._backlog:
            acknowledger = next(iter(self._backlog))
            self._process(self._backlog.pop(acknowledger), acknowledger, now)
        elif self.decoder.has_work:
            self._deliver()
            if self._latest and not self.decoder.has_work:
                self._latest.owe_by(now)

    def acks(self, acknowledger: Acknowledger, now: float) -> list[bytes]:
        """The ACK frames to send on a path now."""
        if now >= acknowledger.due_at:
            self._acknowledge(acknowledger, now)
        return acknowledger.take_frames()

    def _process(self, frames: Arrivals, acknowledger: Acknowledger, now: float) -> bool:
        decoder, admit, header = self.decoder, acknowledger.arrivals.admit, DATA.size
        overtaking = self._overtaking is not None
        kind = end = decoder.work = 0
        serials: list[int] = []  # that the acknowledger has not been told of
        for position, (serial, frame) in enumerate(frames):
            if decoder.work > kernel.ROWS_PER_TURN:
                self._backlog[acknowledger] = frames[position : position + self._max_backlog]
                break
            if not admit(serial):
                continue
            kind, first, count, seed = unpack(DATA, frame)
            if first != self._floor:
                first = expand(first, decoder.decoded)
            end, symbol = first + count, frame[header:]
            if end > self._limit or first < 0 or not 0 <= kind - _ACK_AT_ONCE <= MAX_ACK_EXPONENT:
                raise ProtocolError("the peer sent a malformed frame, or one beyond the receive window")
            if seed:
                self._add_combination(first, count, seed, symbol)
            else:
                if first > self._floor:
                    self._floor = first
                if count and (size := len(symbol) - LENGTH_BYTES) >= 0 and size == symbol[0] << 8 | symbol[1]:
                    decoder.add_packet(end - 1, symbol)
                    if overtaking and decoder.rank < decoder.end:
                        self._early.append((end - 1, symbol))
                elif count or symbol:
                    raise ProtocolError("the peer sent a packet whose length is wrong")
            serials.append(serial)
            if kind == _ACK_AT_ONCE:
                acknowledger.on_arrivals(serials, 1, now)
                serials = []
                decoder.work += self._deliver()
                self._acknowledge(acknowledger, now)
        if not kind:
            return False
        self._latest = acknowledger
        if serials:
            acknowledger.on_arrivals(serials, 1 << kind - _ACK_AT_ONCE, now)
            self._deliver()
        if self._sink.held < self._window * PACKET // 4:  # a slow reader earns no more room
            in_use = end - min(first, decoder.decoded)
            self._window = min(max(self._window, WINDOW_HEADROOM * in_use), self._max_window)
        return True

    def _add_combination(self, first: int, count: int, seed: int, symbol: bytes) -> None:
        if not 0 < count <= MAX_SPAN:
            raise ProtocolError(f"the peer sent a combination of {count} packets; the limit is {MAX_SPAN}")
        if len(symbol) < LENGTH_BYTES:
            raise ProtocolError("the peer sent a truncated combination")
        if self.decoder.lacks_any(first, first + count):
            self.decoder.add_combination(first, coefficients(first, count, seed), symbol)

    def _deliver(self) -> int:
        """Give decoded packets to the sink. Returns the rows of arithmetic that it took, at most."""
        first, symbols = self.decoder.decoded, self.decoder.take()
        # The peer may never name a floor, but no combination of use reaches further back than a window.
        self._floor = max(self._floor, self.decoder.decoded - min(MAX_SPAN, self._max_window))
        self.decoder.release(self._floor)
        if symbols:
            if self.whole or END_OF_STREAM in symbols[:-1]:
                raise ProtocolError("the peer sent data after the end of its stream")
            self.bytes_delivered += sum(map(len, symbols)) - LENGTH_BYTES * len(symbols)
            if symbols[-1] == END_OF_STREAM:
                self.whole, symbols = True, symbols[:-1]
        if self._overtaking:
            symbols, self._early = self._overtaking.release(first, symbols, self._early), []
        if symbols and not self.discarding:
            self._sink.deliver(symbols)
        return kernel.ROWS_PER_TURN if self.decoder.has_work else 0

    def _room(self) -> int:
        return self.decoder.decoded + self._window - self._sink.held // (PACKET - 100)

    def _acknowledge(self, acknowledger: Acknowledger, now: float) -> None:
        decoder = self.decoder
        self._limit = max(self._limit, self._room())
        acknowledger.acknowledge(decoder.seen, decoder.decoded, self._limit, decoder.deficit, now)

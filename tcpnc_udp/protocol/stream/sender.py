"""The outgoing packets: the coding window, what the peer has of it, and how far it may reach."""

from tcpnc_udp.coding.encoder import Encoder
from tcpnc_udp.coding.symbols import END_OF_STREAM, LENGTH_BYTES
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream.ends import Source
from tcpnc_udp.wire.frames import DATA, INITIAL_WINDOW, LOW_32, MAX_WINDOW, Ack, Kind

RELEASE_AFTER = 16  # packets that the peer may be left holding when we fall idle
LIGHT_PART = 16  # one part in so many of the window is kept for light streams, which a hole in a busy one must not stop


class Sender:
    def __init__(self, source: Source, max_window_bytes: int, now: float) -> None:
        self.source = source
        self.encoder = Encoder()
        self.ended = False  # the application has written its last byte
        self.seen = 0  # the peer's oldest unseen packet
        self.limit = INITIAL_WINDOW
        self.bytes_admitted = 0
        self.progress_at = now  # when the window last moved, or began to wait for that
        self._end_admitted = False
        self._max_window = min(max_window_bytes // PACKET, MAX_WINDOW)
        self._announced = 0  # the peer keeps delivered packets from here on, in case we mix them

    @property
    def complete(self) -> bool:
        """The whole stream is acknowledged, its end included."""
        return self._end_admitted and not self.outstanding

    @property
    def outstanding(self) -> int:
        return self.encoder.end - self.encoder.first

    @property
    def unacknowledged(self) -> int:
        """Bytes."""
        return self.bytes_admitted - self.encoder.bytes_dropped + self.source.size

    @property
    def waiting(self) -> bool:
        """The application has something that is not in the coding window yet."""
        return not self._end_admitted and (self.ended or self.source.pending)

    @property
    def ready(self) -> bool:
        return self.waiting and self._room > 0

    @property
    def burdens_peer(self) -> bool:
        """All is acknowledged, but only a further frame can tell the peer that it may forget those packets."""
        return not self.outstanding and self.encoder.first - self._announced > RELEASE_AFTER and not self.ready

    def has_more_than(self, size: int) -> bool:
        """Whether more than so many bytes could be sent now."""
        return self.source.pending and self.source.size > size

    def on_ack(self, ack: Ack, droppable: int, now: float) -> None:
        self.acknowledge(ack.seen, droppable, now)
        self.limit = max(self.limit, ack.limit)
        self.source.on_decoded(ack.decoded)

    def acknowledge(self, seen: int, droppable: int, now: float) -> None:
        if seen > self.encoder.end:
            raise ProtocolError("the peer acknowledged a packet that was never sent")
        if seen > self.seen or droppable > self.encoder.first:
            self.seen, self.progress_at = max(seen, self.seen), now
        self.encoder.drop_before(droppable)

    def admit(self, count: int, payload_size: int, now: float) -> list[bytes]:
        """Move up to that many packets into the coding window, and give their symbols."""
        count, source = min(count, self._room), self.source
        if not self.outstanding:
            self.progress_at = now
        symbols = source.symbols(count, payload_size) if source.pending else []
        if self.ended and not source.pending and len(symbols) < count:
            symbols.append(END_OF_STREAM)
            self._end_admitted = True
        self.bytes_admitted += sum(map(len, symbols)) - LENGTH_BYTES * len(symbols)
        self.encoder.add(symbols)
        return symbols

    def uncoded(self, start: int, symbols: list[bytes], kind: int) -> list[bytes]:
        """Frames for the packets from `start` on."""
        first = self._announced = self.encoder.first
        pack, low_first = DATA.pack, first & LOW_32
        return [pack(kind, low_first, span, 0) + symbol for span, symbol in enumerate(symbols, start + 1 - first)]

    def combination(self, first: int, end: int, kind: int) -> bytes:
        seed, symbol = self.encoder.mix(first, end)
        return DATA.pack(kind, first & LOW_32, end - first, seed) + symbol

    def ping(self) -> bytes:
        self._announced = self.encoder.first
        return DATA.pack(Kind.DATA, self.encoder.first & LOW_32, 0, 0)

    @property
    def _room(self) -> int:
        encoder, source = self.encoder, self.source
        window = min(self.limit - encoder.first, self._max_window)
        if source.independent and not source.hurried:
            window -= window // LIGHT_PART
        return encoder.first + window - encoder.end

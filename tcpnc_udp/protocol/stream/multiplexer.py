"""Many streams in one connection's packets: the connection's source and sink when it is a tunnel.

Invariant: it holds at most `max_connections` of the peer's streams, MIN_WINDOW for each and one pool beyond that.
"""

from collections import deque
from collections.abc import Callable

from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream.credit import MIN_WINDOW, Pool, ReceiveWindow
from tcpnc_udp.protocol.stream.stream import Stream
from tcpnc_udp.protocol.stream.turns import Turns
from tcpnc_udp.wire.records import MAX_DESTINATION, Kind, LinkedRecords, OrderedRecords, Record, Records, opening_size

VERSION = 2  # of `serve` and `forward`
TWO_WAY_VERSION = 3  # either end opens streams, and names their destinations. Only `ssh` offers it
MAX_NOTICES = 1 << 14  # beyond one for each stream; they pile up only if the peer acknowledges nothing


class Multiplexer:
    held = 0  # each stream has its own credit, so none holds up the connection

    def __init__(self, version: int, config: Config, rtt: Callable[[], float], *, is_client: bool) -> None:
        self.refused = 0
        self._two_way = version >= TWO_WAY_VERSION
        self._records: Records = LinkedRecords(destinations=self._two_way) if version >= 2 else OrderedRecords()
        self.independent = self._records.independent
        self._is_client, self._rtt = is_client, rtt
        self._max_streams, self._pool = config.max_connections, Pool(config.max_window)
        self._streams: dict[int, Stream] = {}
        self._last_opened = self._last_accepted = 0
        self._next_packet = self._decoded = 0
        self._last_packets: dict[Stream, int] = {}
        self._turns: Turns[Stream] = Turns()
        self._notices: deque[Record] = deque()  # credit and refusals, which wait for nothing
        self._news: dict[Stream, None] = {}

    def __len__(self) -> int:
        return len(self._streams)

    def __bool__(self) -> bool:
        return True

    def open(self, destination: bytes = b"") -> Stream:
        if len(destination) > (MAX_DESTINATION if self._two_way else 0):
            raise ValueError("the destination is too long for this tunnel")
        number = self._last_opened % self._records.max_number + 1
        while number in self._streams or (self._two_way and not self._is_ours(number)):
            number = number % self._records.max_number + 1
        self._last_opened = number
        stream = self._add(number, destination, ours=True)
        self._on_change(stream)
        return stream

    def _is_ours(self, number: int) -> bool:
        """Where both ends open streams, the odd numbers are the client's."""
        opened_by_client = number % 2 == 1 or not self._two_way
        return opened_by_client == self._is_client

    def take_news(self) -> list[Stream]:
        """The streams that are new, or to which something has happened."""
        news, self._news = list(self._news), {}
        return news

    # As the source

    @property
    def size(self) -> int:
        turns = self._turns
        first_busy = next(iter(turns.busy)).buffered if turns.busy else 0
        return len(self._notices) + len(turns.light) + len(turns.busy) * first_busy

    @property
    def pending(self) -> bool:
        return bool(self._turns.busy or self._turns.light or self._notices)

    @property
    def hurried(self) -> bool:
        return bool(self._notices or (self._turns.light and not self._turns.overrun))

    def on_decoded(self, decoded: int) -> None:
        self._decoded = max(self._decoded, decoded)

    def symbols(self, count: int, payload_size: int) -> list[bytes]:
        stream, link, record = self._leading_record(self._records.capacity(count, payload_size))
        symbols = self._records.write(record, link, payload_size)
        self._next_packet += len(symbols)
        self._note_sent(stream)
        # A packet that waits for another takes no further stream, which would have to wait with it.
        exclusive = self.independent and (link > 0 or len(symbols) > 1)
        while (room := self._records.room(symbols[-1], payload_size)) >= 0:
            if (following := self._following_record(stream, room, exclusive)) is None:
                break
            stream, record = following
            symbols[-1] = self._records.join(symbols[-1], record)
            self._note_sent(stream)
        return symbols

    def _leading_record(self, capacity: int) -> tuple[Stream | None, int, Record]:
        """The record that begins the next packet, with its stream, unless it is a notice, and its link."""
        if self._notices:
            return None, 0, self._notices.popleft()
        stream = self._turns.next()
        link = self._next_packet - self._last_packets[stream] if self._waits(stream) else 0
        return stream, link, self._take(stream, capacity)

    def _following_record(self, last: Stream | None, room: int, exclusive: bool) -> tuple[Stream | None, Record] | None:
        """One more for the packet that ends in a record of `last`."""
        if last and last.sendable and not last.buffered:  # its END or RESET
            return last, self._take(last, room)
        if exclusive:
            return None
        if self._notices:
            return None, self._notices.popleft()
        if self._turns.light_is_next and self._fits(next(iter(self._turns.light)), room):
            stream = self._turns.next()
            return stream, self._take(stream, room)
        return None

    def _note_sent(self, stream: Stream | None) -> None:
        if stream:
            self._last_packets[stream] = self._next_packet - 1
            self._on_change(stream)

    def _waits(self, stream: Stream) -> bool:
        """The peer may not have read the stream's last packet, and could read its next one first."""
        return self.independent and self._last_packets.get(stream, -1) >= self._decoded

    def _fits(self, stream: Stream, room: int) -> bool:
        size = opening_size(stream.destination) if stream.unopened else stream.buffered
        return size <= room and not self._waits(stream)

    def _take(self, stream: Stream, capacity: int) -> Record:
        record = stream.next_record(capacity)
        self._turns.charge(stream, len(record.data))
        if record.data:
            self._news[stream] = None
        return record

    def clear(self) -> None:
        self._turns = Turns()
        self._notices.clear()

    # As the sink

    def deliver(self, symbols: list[bytes]) -> None:
        for record in self._records.read(symbols):
            stream = self._accept(record) if record.kind is Kind.OPEN else self._streams.get(record.number)
            if stream is None:
                if record.number > max(self._last_opened, self._last_accepted) and not self.independent:
                    raise ProtocolError("a tunnel record names a stream that was never opened")
            elif not stream.unopened:
                stream.on_record(record)
                self._news[stream] = None
                self._on_change(stream)
            if len(self._notices) > MAX_NOTICES + len(self._streams):
                raise ProtocolError("the tunnel's peer sends records and does not take the answers")

    def _accept(self, opening: Record) -> Stream | None:
        number = opening.number
        in_turn = number not in self._streams if self.independent else number > self._last_accepted
        if self._is_ours(number) or not (number and in_turn):
            raise ProtocolError("a tunnel stream was opened out of turn")
        self._last_accepted = number
        if len(self._streams) >= self._max_streams:
            self.refused += 1
            self._notices.append(Record(Kind.RESET, number))
            return None
        self._notices.append(Record(Kind.CREDIT, number, MIN_WINDOW))
        return self._add(number, opening.data, ours=False)

    def _add(self, number: int, destination: bytes, *, ours: bool) -> Stream:
        window = ReceiveWindow(self._pool, self._rtt)
        stream = Stream(number, window, self._on_change, self._notices.append, ours=ours, destination=destination)
        self._streams[number] = stream
        return stream

    def _on_change(self, stream: Stream) -> None:
        if stream.spent:
            if self._streams.get(stream.number) is stream:
                del self._streams[stream.number]
                stream.window.release()
            self._turns.forget(stream)
            self._last_packets.pop(stream, None)
        elif stream.sendable:
            self._turns.offer(stream, 0 if stream.unopened else stream.buffered)
        else:
            self._turns.withdraw(stream)
        if stream.released:
            self._news.pop(stream, None)

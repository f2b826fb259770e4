"""The outgoing packets of datagrams. Each leaves the coding window when it is acknowledged or its time is up."""

import math
from collections import deque
from typing import NamedTuple

from tcpnc_udp.coding.symbols import LENGTH_BYTES
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.datagrams.door import Door
from tcpnc_udp.protocol.stream.ends import Unsent
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.datagrams import MAX_PACKETS, Packet
from tcpnc_udp.wire.frames import INITIAL_WINDOW, Ack


class Batch(NamedTuple):
    """Packets that were made together."""

    end: int  # one past the last
    sent_at: float
    expires_at: float  # what leaves later than this on the quickest path is too late; never before an earlier batch's


class DatagramSender(Sender):
    def __init__(self, max_window_bytes: int, now: float) -> None:
        super().__init__(Unsent(), max_window_bytes, now)  # the stream stays empty
        self.door = Door()
        self.batches: deque[Batch] = deque()  # of the coding window
        self._own_window = min(max(max_window_bytes // PACKET, INITIAL_WINDOW), MAX_PACKETS)
        self._window = INITIAL_WINDOW

    @property
    def complete(self) -> bool:
        return self.ended and not self.waiting and not self.outstanding

    @property
    def unacknowledged(self) -> int:
        """No datagram is owed to the peer, so none makes a close fail."""
        return 0

    @property
    def waiting(self) -> bool:
        return self.door.pending

    def has_more_than(self, size: int) -> bool:
        return self.door.size > size

    def on_ack(self, ack: Ack, droppable: int, now: float) -> None:
        super().on_ack(ack, droppable, now)
        self.door.on_decoded(ack.decoded)
        self._window = min(max(ack.limit - ack.decoded, INITIAL_WINDOW), self._own_window)
        while self.batches and self.batches[0].end <= self.encoder.first:
            self.batches.popleft()

    def expire(self, now: float) -> None:
        while self.batches and self.batches[0].expires_at < now:
            self.encoder.drop_before(self.batches.popleft().end)
            self.progress_at = now

    def pack(self, count: int, payload_size: int, latency: float, hold: float, now: float) -> list[bytes]:
        """Make up to that many packets of what waits at the door, and give their symbols."""
        door, start, symbols, oldest = self.door, self.encoder.end, list[bytes](), math.inf
        if not self.outstanding:
            self.progress_at = now
        for index in range(start, start + min(count, self._room)):
            if door.ready_at(payload_size, hold) > now:
                break
            begun = door.begun
            fragments, came_at = door.fill(index, payload_size)
            symbols.append(Packet(int(now * 1e6), came_at + latency - now, begun, fragments).encode())
            oldest = min(oldest, came_at)
        if symbols:
            self.bytes_admitted += sum(map(len, symbols)) - LENGTH_BYTES * len(symbols)
            self.encoder.add(symbols)
            expires_at = max(oldest + latency, self.batches[-1].expires_at if self.batches else -math.inf)
            self.batches.append(Batch(self.encoder.end, now, expires_at))
        return symbols

    @property
    def _room(self) -> int:
        return self._window - self.outstanding

"""What both modes' senders share: the outgoing stream, flow control, pings and the timeout."""

import math
from abc import ABC, abstractmethod

from tcpnc_udp.coding.encoder import Encoder
from tcpnc_udp.coding.symbols import END_OF_STREAM, LENGTH_BYTES, cut
from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.path.ledger import NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.stream.byte_queue import ByteQueue
from tcpnc_udp.wire.frames import DATA, INITIAL_WINDOW, LOW_32, MAX_WINDOW, Ack, Kind

MAX_BATCH = 128  # transmissions from one poll
MAX_PINGS = 8  # at one timeout. Loss comes in runs of packets, and together these weigh a third of a full one
RELEASE_AFTER = 16  # packets that the peer may be left holding when we fall idle
REDUNDANCY_MEMORY = 500  # transmissions


class Sender(ABC):
    def __init__(self, config: Config, path: Path, now: float) -> None:
        self.config, self.path = config, path
        self.unsent = ByteQueue()
        self.encoder = Encoder()
        self.ended = False  # the application has written its last byte
        self.bytes_written = self.repairs_sent = self.packets_lost = self.timeouts = 0
        self.redundancy = 1.0
        self.progress_at = now  # when the window last moved, or began to wait for that
        self._end_queued = False
        self._seen = 0
        self._limit = INITIAL_WINDOW
        self._max_window = min(config.max_window // PACKET, MAX_WINDOW)
        self._announced = 0  # the peer keeps delivered packets from here on, in case we mix them
        self._ping_due = False
        self._ping_serial = -1

    @property
    def complete(self) -> bool:
        """The whole stream is acknowledged, its end included."""
        return self._end_queued and not self.outstanding

    @property
    def outstanding(self) -> int:
        return self.encoder.end - self.encoder.first

    @property
    def payload_size(self) -> int:
        return self.path.max_frame - DATA.size - LENGTH_BYTES

    @property
    def window(self) -> int:
        """The congestion window in bytes."""
        return self.path.governor.window

    def write(self, data: bytes) -> None:
        self.unsent.add(data)
        self.bytes_written += len(data)

    def ping(self) -> None:
        """Have the peer acknowledge something, trying until it does."""
        self._ping_due = True

    def on_ack(self, ack: Ack, now: float) -> None:
        self.acknowledge(ack.seen, self._droppable(ack), now)
        self._limit = max(self._limit, ack.limit)
        if feedback := self.path.ledger.on_ack(ack, self.path.rtt, now):
            self._settle(now)
            self.path.governor.on_feedback(feedback)
            self._on_feedback(ack, feedback)
        if not self.outstanding and self.encoder.first - self._announced > RELEASE_AFTER:
            self._ping_due |= not self._ready

    def acknowledge(self, seen: int, droppable: int, now: float) -> None:
        if seen > self.encoder.end:
            raise ProtocolError("the peer acknowledged a packet that was never sent")
        if seen > self._seen or droppable > self.encoder.first:
            self._seen, self.progress_at = max(seen, self._seen), now
        self.encoder.drop_before(droppable)

    def poll(self, now: float) -> list[bytes]:
        """DATA frames to send now, already entered in the ledger."""
        if now >= self.path.ledger.settle_at():
            self._settle(now)
        pings = 1
        if now >= self._timeout_at():
            self._ping_due = True
            if self.outstanding or self._ping_unanswered:
                pings = min(2 << min(self.path.governor.timeouts_in_a_row, 4), MAX_PINGS)
                self.path.governor.on_timeout(now - self.progress_at if self.outstanding else 0)
            if self.outstanding:
                self.timeouts += 1
                self._on_timeout(now)
        packets_before = self.encoder.end
        if frames := self._transmissions(now):
            self._count(len(frames), self.encoder.end - packets_before)
        if self._ping_due:
            if not (self.outstanding or self._waiting or self._ping_unanswered):
                self.progress_at = now
            self._ping_due, self._ping_serial, self._announced = False, self.path.ledger.next, self.encoder.first
            frames += [DATA.pack(Kind.DATA, self.encoder.first & LOW_32, 0, 0)] * pings
            self.path.ledger.record(frames[-pings:], [NO_DUTY] * pings, now)
        return frames

    def deadline(self) -> float:
        if self._ping_due:
            return -math.inf
        return min(self._timeout_at(), self.path.ledger.settle_at(), self._send_at())

    def on_new_network(self) -> None:  # noqa: B027
        """The path has forgotten what it measured."""

    @abstractmethod
    def _droppable(self, ack: Ack) -> int:
        """The first packet that must stay in the coding window."""

    @abstractmethod
    def _on_feedback(self, ack: Ack, feedback: Feedback) -> None: ...

    @abstractmethod
    def _on_settled(self, settlement: Settlement, now: float) -> None: ...

    @abstractmethod
    def _on_timeout(self, now: float) -> None: ...

    @abstractmethod
    def _transmissions(self, now: float) -> list[bytes]: ...

    @abstractmethod
    def _send_at(self) -> float:
        """When _transmissions() next has something, unless an ACK comes first."""

    @property
    def _ping_unanswered(self) -> bool:
        return self._ping_serial > self.path.ledger.largest

    @property
    def _waiting(self) -> bool:
        """The application has something that is not in the coding window yet."""
        return self.unsent.size > 0 or self.ended != self._end_queued

    @property
    def _room(self) -> int:
        return min(self._limit, self.encoder.first + self._max_window) - self.encoder.end

    @property
    def _ready(self) -> bool:
        return self._waiting and self._room > 0

    def _admit(self, count: int, now: float) -> list[bytes]:
        """Move up to that many packets into the coding window, and give their symbols."""
        count = min(count, self._room)
        if not self.outstanding:
            self.progress_at = now
        symbols = cut(self.unsent.take(count * self.payload_size), self.payload_size)
        if self.ended and not self._end_queued and len(symbols) < count:
            symbols.append(END_OF_STREAM)
            self._end_queued = True
        self.encoder.add(symbols)
        return symbols

    def _combination(self, first: int, end: int, kind: int) -> bytes:
        seed, symbol = self.encoder.mix(first, end)
        return DATA.pack(kind, first & LOW_32, end - first, seed) + symbol

    def _timeout_at(self) -> float:
        # A closed window is probed too, since the ACK that opens it may be lost.
        if self.outstanding or self._ping_unanswered or (self._waiting and self._room <= 0):
            return self.path.governor.timeout_at(self.progress_at)
        return math.inf

    def _settle(self, now: float) -> None:
        if settlement := self.path.settle(now):
            self.packets_lost += int(settlement.fates.lost)
            self._on_settled(settlement, now)

    def _count(self, transmissions: int, packets: int) -> None:
        self.repairs_sent += transmissions - packets
        weight = min(1.0, transmissions / min(self.encoder.end + self.repairs_sent, REDUNDANCY_MEMORY))
        self.redundancy = 1 / max((1 - weight) / self.redundancy + weight * packets / transmissions, 0.01)

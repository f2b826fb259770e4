"""The receiver of datagrams, given runs of packets with any numbers, deadlines and fragments.

It may refuse them. It must not raise anything else, give out a fragment twice, or hold more than its window allows.
"""

from contextlib import suppress
from itertools import count

from fuzz.tape import Tape
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.datagrams.receiver import DatagramReceiver
from tcpnc_udp.protocol.path.acknowledger import Acknowledger
from tcpnc_udp.wire.datagrams import FIRST, LAST, MAX_SIZE, NO_LINK, Fragment, Packet
from tcpnc_udp.wire.frames import DATA, Kind
from tests.protocol.pair import footprint

WINDOW = 87  # packets
MAX_HELD = 8 * WINDOW * PACKET  # a packet waits as a symbol and as fragments, whose objects outweigh small data
MAX_RUNS = 6
TAG = 4  # bytes of the number that fills each fragment
SHAPES = [(1, 1400), (1, 1400), (3, 400), (110, TAG)]  # fragments in a packet, and their size


class Peer:
    def __init__(self, tape: Tape) -> None:
        self.tape, self.now, self.index = tape, 0.0, 0
        self.receiver, self.acknowledger = DatagramReceiver(WINDOW * PACKET), Acknowledger()
        self.serials, self.tags = count(), count()
        self.delivered: set[bytes] = set()

    def run(self) -> None:
        """Packets that are all made by one rule."""
        tape = self.tape
        fragments, size = tape.pick(SHAPES)
        length, stride, pause = tape.pick((1, 5, 90, 400)), tape.pick((1, 1, 1, 2, 0, 500)), tape.pick((0, 1e-3, 0.4))
        flows, link = tape.pick((1, 2, 30, 1 << 32)), tape.pick((0, 1, 2, 30, NO_LINK))
        first_flags, later_flags = (tape.pick((0, FIRST, LAST, FIRST | LAST)) for _ in range(2))
        life, drift, span = tape.pick((0, 0.1, 30)), tape.pick((0, 1000, -1000, 1 << 30)), tape.pick((1, 40, 60_000))
        self.index = max(0, self.index + tape.pick((0, 0, 1, -30, 100_000)))
        for step in range(length):
            flags = first_flags if step < flows else later_flags
            tags = [next(self.tags) for _ in range(fragments)]
            parts = [Fragment(tag % flows, link, flags, tag.to_bytes(TAG) * (size // TAG)) for tag in tags]
            self.send(Packet(int(self.now * 1e6) + step * drift, life, 0, parts).encode(), span)
            self.index, self.now = self.index + stride, self.now + pause
        assert footprint(self.receiver) <= MAX_HELD

    def send(self, symbol: bytes, span: int) -> None:
        first = max(0, self.index + 1 - span)
        frame = DATA.pack(Kind.DATA, first, self.index + 1 - first, 0) + symbol
        self.receiver.on_frames([(next(self.serials), frame)], self.acknowledger, self.now)
        if self.receiver.due_at <= self.now:
            self.receiver.work(self.now)
        self.receiver.acks(self.acknowledger, self.now)
        for _, datagram in self.receiver.take():
            assert len(datagram) <= MAX_SIZE and datagram[:TAG] not in self.delivered
            self.delivered.add(datagram[:TAG])


def check(data: bytes) -> None:
    peer = Peer(tape := Tape(data))
    with suppress(ProtocolError):
        for _ in range(MAX_RUNS):
            if tape:
                peer.run()

"""A tunnel's receiver, given packets that name any links, in any order and any number of times.

Each packet must be read once, not before one that it named, and no more may be held than the window has room for.
"""

from collections import defaultdict

from fuzz.tape import Tape
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.acknowledger import Acknowledger
from tcpnc_udp.protocol.stream.receiver import Receiver
from tcpnc_udp.wire.frames import DATA, INITIAL_WINDOW, Kind
from tests.protocol.pair import footprint

WINDOW = INITIAL_WINDOW  # packets
PAYLOAD = 1400
COPIES = 3  # of a window: what waits in the decoder, what waits for its link, and what repairs may still name


class Reader:
    held, independent = 0, True

    def __init__(self) -> None:
        self.read: set[int] = set()
        self.unread_from = 0

    def deliver(self, symbols: list[bytes]) -> None:
        for symbol in symbols:
            link, index = int.from_bytes(symbol[2:4]), int.from_bytes(symbol[4:8])
            assert index not in self.read, "a packet is read twice"
            assert link == 0 or link > index or index - link in self.read, "a packet overtook the one that it named"
            self.read.add(index)
        while self.unread_from in self.read:
            self.unread_from += 1


def frame(index: int, link: int) -> bytes:
    symbol = PAYLOAD.to_bytes(2) + (link.to_bytes(2) + index.to_bytes(4)).ljust(PAYLOAD, b"x")
    return DATA.pack(Kind.DATA, 0, index + 1, 0) + symbol


def packets(offsets: range, links: list[int] | None) -> list[tuple[int, int]]:
    """Offsets into the window, each with these links, or else with every link that stays inside it."""
    return [(offset, link) for offset in offsets for link in links or range(1, offset + 1)]


def check(data: bytes) -> None:
    tape, reader, acknowledger = Tape(data[:100]), Reader(), Acknowledger()
    receiver, serial = Receiver(reader, WINDOW * PACKET), 0
    links: dict[int, set[int]] = defaultdict(set)
    while tape:
        start, count = tape.byte() % WINDOW, tape.pick((1, 1, 3, WINDOW))
        some_links = tape.pick(([0], [1], [1], [tape.byte() % WINDOW], [tape.byte() % WINDOW], [0xFFFF], None))
        for offset, link in packets(range(start, min(start + count, WINDOW)), some_links):
            index = receiver.decoder.decoded + offset
            links[index].add(link)
            receiver.on_frames([(serial, frame(index, link))], acknowledger, 0)
            acknowledger.take_frames()
            serial += 1
        assert reader.unread_from >= receiver.decoder.decoded, "a decoded packet is not read"
    assert all(index in reader.read for index, named in links.items() if named == {0}), "a free packet waits"
    assert footprint(receiver) - footprint(reader) <= COPIES * WINDOW * PACKET

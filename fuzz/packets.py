"""Every parser, on arbitrary bytes. Each must refuse its input in the way it documents, or agree with a model."""

import random
from contextlib import suppress

from fuzz.tape import Tape
from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.dialer import Dialer
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire import handshake, noise, relay, replay
from tcpnc_udp.wire.frames import DATA, Ack
from tcpnc_udp.wire.pieces import Reassembler
from tcpnc_udp.wire.protection import MAX_DATAGRAM, OVERHEAD, Opener, Sealer

KEY, NAME, ROUTE = bytes(range(32)), b"name", Route(("peer", 1))
KEYED = Config(key=KEY)
PROLOGUE = b"tcpnc-udp\1"
RENDEZVOUS = relay.Rendezvous(KEY, "")
DIALER = Dialer(KEYED, ROUTE, 0)
DIALER.poll_transmit(0)


def strangers(tape: Tape) -> None:
    """Without the key, nothing gets an answer or a connection."""
    listener = Listener(KEYED)
    while tape:
        datagram = tape.pick((b"", bytes(4), bytes(4) + b"\1\1", bytes(4) + b"\1\2")) + tape.blob()
        assert not listener.receive([datagram], ROUTE, 0) and not listener.poll_transmit(0)
        assert DIALER.receive(datagram, 0) is None and DIALER.error is None


def hellos(tape: Tape) -> None:
    """A key holder may put anything in its first message."""
    payload = tape.blob()
    datagram = bytes(4) + b"\1\1\0" + noise.Initiator(PROLOGUE, KEY, KEY, payload).message
    listener = Listener(KEYED, options={handshake.OPTION_TUNNEL: bytes(200)}, entropy=random.Random(0).randbytes)
    assert not listener.receive([datagram], ROUTE, 0)
    assert sum(len(response) for _, (response,) in listener.poll_transmit(0)) <= 3 * len(datagram)


def damaged_datagrams(tape: Tape) -> None:
    frame = tape.blob()[: MAX_DATAGRAM - OVERHEAD] or b"\0"
    sealer = Sealer(KEY, NAME, lane := tape.byte() & 1)
    sealer.serial = serial = int.from_bytes(tape.take(3))
    (sealed,) = sealer.seal([frame])
    datagram = bytearray(sealed)
    while tape and datagram:
        at = tape.byte() % len(datagram)
        datagram[at : at + tape.byte() % 4] = tape.take(tape.byte() % 4)
    lanes = Opener(KEY, NAME).open([bytes(datagram)])
    assert lanes[lane] == ([(serial, frame)] if datagram == sealed else []) and not lanes[1 - lane]


def acks(tape: Tape) -> None:
    near_packet, near_serial = int.from_bytes(tape.take(5)), int.from_bytes(tape.take(5))
    with suppress(ProtocolError):
        ack = Ack.decode(tape.blob(), near_packet, near_serial)
        assert 0 <= ack.latest <= ack.largest and ack.missing < 1 << ack.span
        assert Ack.decode(ack.encode(), near_packet, near_serial)._replace(delay=0) == ack._replace(delay=0)


def pieces(tape: Tape) -> None:
    reassembler = Reassembler()
    while tape:
        with suppress(ProtocolError):
            if whole := reassembler.add(tape.blob(), 0):
                assert whole[0] >= 0 and DATA.size <= len(whole[1]) <= MAX_DATAGRAM - OVERHEAD


def replays(tape: Tape) -> None:
    window, arrived = replay.ReplayWindow(), set()
    while tape:
        serial = max(0, window.largest + (tape.byte() - 128) * tape.pick((1, 64, 4096)) + tape.byte() % 3)
        new = serial not in arrived and serial > window.largest - replay.WINDOW
        assert window.admit(serial) == new
        if new:
            arrived.add(serial)


def relay_items(tape: Tape) -> None:
    """Both ways of reading a leg's stream agree, and no item passes for a proof."""
    stream = b"".join(tape.pick((blob := tape.blob(), relay.pack([blob]), relay.pack([blob]))) for _ in range(4))
    whole = stream[: relay.whole_items(stream)]
    items = relay.unpack(whole)
    unread = bytearray(stream)
    assert list(iter(lambda: relay.take_first(unread), None)) == items
    assert relay.pack(items) == whole and whole + unread == stream
    for item in items:
        with suppress(ProtocolError):
            message = relay.Message.decode(item)
            assert message.encode() == relay.pack([item]) and message.code < 256 and message.excess < 1 << 32
            assert relay.proven_name(message.body, NAME) != RENDEZVOUS.name
            assert relay.Call.decode(message.body).message().body == message.body


def check(data: bytes) -> None:
    tape = Tape(data)
    tape.pick((strangers, hellos, damaged_datagrams, acks, pieces, replays, relay_items))(tape)

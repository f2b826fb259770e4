"""The examples in the specifications. These bytes are released: a change that alters them needs a new version."""

import hmac
import re
from hashlib import shake_128
from pathlib import Path

import pytest
from noise.connection import Keypair, NoiseConnection

from tcpnc_udp.coding.encoder import Encoder
from tcpnc_udp.coding.symbols import END_OF_STREAM, coefficients, cut
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.protocol.stream.overtaking import Overtaking
from tcpnc_udp.wire import handshake, noise, pieces, records
from tcpnc_udp.wire.frames import CLOSE, DATA, Ack, Kind
from tcpnc_udp.wire.joining import KNOWN, Bond, PathOption
from tcpnc_udp.wire.protection import CONTROL_LANE, DATA_LANE, Opener, Sealer


def listing(page, heading):
    example = (Path(__file__).parents[2] / "docs" / page).read_text().partition(heading)[2].split("```")[1]
    return {name: bytes.fromhex(digits) for name, digits in re.findall(r"^(\S.*?) {2,}((?:.|\n )+)", example, re.M)}


GOLDEN, JOINED = listing("wire.md", "## Example"), listing("wire.md", "## Example of a further path")
ROUTE = Route(("client", 1))

# Who sends each frame of the example, on which lane, with which serial number.
FRAMES = {
    "packet 0": ("client", DATA_LANE, 0),
    "end": ("client", DATA_LANE, 2),
    "ACK": ("server", CONTROL_LANE, 1),
    "repair": ("client", DATA_LANE, 3),
    "PIECE": ("client", CONTROL_LANE, 0),
    "PROBE": ("client", CONTROL_LANE, 1),
    "CLOSE": ("client", CONTROL_LANE, 2),
}


def entropy(end, example=GOLDEN):
    return {4: example[f"{end} ID"], 32: example[f"{end} ephemeral"]}.__getitem__


def times(a, b):
    product = 0
    for bit in reversed(range(8)):
        product = product << 1 ^ (0x11D if product & 0x80 else 0) ^ (a if b >> bit & 1 else 0)
    return product


@pytest.fixture
def independent_client():
    peer = NoiseConnection.from_name(b"Noise_NNpsk0_25519_AESGCM_SHA256")
    peer.set_as_initiator()
    peer.set_psks(GOLDEN["key"])
    peer.set_prologue(b"tcpnc-udp\1")
    peer.set_keypair_from_private_bytes(Keypair.EPHEMERAL, GOLDEN["client ephemeral"])
    with pytest.warns(UserWarning, match="OK for testing"):
        peer.start_handshake()
    assert peer.write_message(GOLDEN["client ID"] + b"\2\x08" + (12).to_bytes(8)) == GOLDEN["initiation"][7:]
    assert peer.read_message(GOLDEN["response"][7:]) == GOLDEN["server ID"]
    return peer.noise_protocol


def test_the_client_makes_the_initiation_and_the_keys():
    options = {handshake.OPTION_STREAM_SIZE: (12).to_bytes(8)}
    client = handshake.ClientHandshake(GOLDEN["key"], options, entropy("client"))
    assert client.initiation(0) == GOLDEN["initiation"]
    _, session = client.finish(GOLDEN["response"])
    assert (session.sending_key, session.receiving_key) == (GOLDEN["client key"], GOLDEN["server key"])
    assert noise.rekey(session.sending_key) == GOLDEN["client key, epoch 1"]


def test_the_frames_are_laid_out_as_shown():
    encoder = Encoder()
    encoder.add([*cut(b"hello, world", 7), END_OF_STREAM])
    seed, mixed = encoder.mix(0, 3)
    ack = Ack(1, 1, 513, deficit=1, largest=2, latest=2, previous=0, arrival_clock=10**6, delay=0, span=3, missing=0b10)
    frames = {
        "packet 0": DATA.pack(Kind.DATA, 0, 1, 0) + encoder.symbol(0),
        "end": DATA.pack(Kind.DATA, 0, 3, 0) + encoder.symbol(2),
        "ACK": ack.encode(),
        "repair": DATA.pack(Kind.DATA, 0, 3, seed) + mixed,
        "PIECE": pieces.split(4, GOLDEN["repair frame"], 16)[0],
        "PROBE": bytes([Kind.PROBE]) + b"any8byte",
        "CLOSE": CLOSE.pack(Kind.CLOSE, 1),
    }
    assert frames == {name: GOLDEN[f"{name} frame"] for name in FRAMES}


def test_the_repair_follows_from_the_specification_alone():
    factors = bytes(byte or 1 for byte in shake_128(bytes(8) + b"\0\1").digest(3))
    assert factors == coefficients(0, 3, 1) == GOLDEN["coefficients"]
    columns = zip(b"\0\7hello, ", b"\0\5world\0\0", strict=True)
    assert bytes(times(factors[0], a) ^ times(factors[1], b) for a, b in columns) == GOLDEN["repair frame"][9:]


def test_coefficients_take_the_whole_index_and_are_never_zero():
    stream = shake_128(b"\0\0\0\1\0\0\0\2\xff\xfe").digest(1024)
    assert 0 in stream and coefficients((1 << 32) + 2, 1024, 0xFFFE) == stream.replace(b"\0", b"\1")


@pytest.mark.parametrize("name", FRAMES)
def test_each_datagram_is_sealed_as_shown(name, independent_client):
    (end, lane, serial), frame, datagram = FRAMES[name], GOLDEN[f"{name} frame"], GOLDEN[f"{name} datagram"]
    sealer = Sealer(GOLDEN[f"{end} key"], GOLDEN["server ID" if end == "client" else "client ID"], lane)
    sealer.serial = serial
    assert sealer.seal([frame]) == [datagram]
    cipher = independent_client.cipher_state_encrypt if end == "client" else independent_client.cipher_state_decrypt
    cipher.set_nonce(2 * serial + lane)
    assert cipher.decrypt_with_ad(b"", datagram[8:]) == frame


def test_a_server_plays_its_part_of_the_example():
    listener, opener = (
        Listener(Config(key=GOLDEN["key"]), entropy=entropy("server")),
        Opener(GOLDEN["server key"], GOLDEN["client ID"]),
    )

    def exchange(*names):
        (server,) = listener.receive([GOLDEN[f"{name} datagram"] for name in names], ROUTE, 1.0)
        return server, [frame for _, sent in server.poll_transmit(1.0) for _, frame in opener.open(sent)[CONTROL_LANE]]

    listener.receive([GOLDEN["initiation"]], ROUTE, 0.9)
    assert listener.poll_transmit(0.9) == [(ROUTE, [GOLDEN["response"]])]
    server, answers = exchange("packet 0", "end")
    shown, sent = (Ack.decode(frame, 0, 0) for frame in (GOLDEN["ACK frame"], answers[-1]))
    assert sent._replace(limit=shown.limit) == shown  # how much room it grants is its own choice
    assert (server.read(), server.at_eof) == (b"hello, ", False)
    exchange("repair")
    assert (server.read(), server.at_eof) == (b"world", True)
    server.write_eof()
    assert exchange("PIECE", "PROBE")[1] == [b"\3any8byte"]
    assert set(exchange("CLOSE")[1]) == {b"\6"}
    assert server.finished and server.error is None


def test_a_further_path_joins_as_shown():
    bond = Bond(handshake.Session(b"", b"", {}, GOLDEN["client key"], GOLDEN["server key"]), is_client=True)
    options = {handshake.OPTION_PATH: PathOption(1, False, bond.token).encode()}
    client = handshake.ClientHandshake(GOLDEN["key"], options, entropy("client", JOINED))
    assert client.initiation(0) == JOINED["initiation"]
    server = handshake.ServerHandshake(JOINED["initiation"][7:], GOLDEN["key"])
    reply, _ = server.answer(JOINED["server ID"], {handshake.OPTION_PATH: KNOWN}, entropy("server", JOINED))
    assert handshake.response(0, reply) == JOINED["response"]
    _, session = client.finish(JOINED["response"])
    joined = bond.bind(session)
    assert (joined.sending_key, joined.receiving_key) == (JOINED["client key"], JOINED["server key"])
    secret = hmac.digest(GOLDEN["client key"] + GOLDEN["server key"], b"tcpnc-udp paths", "sha256")
    assert (secret, hmac.digest(secret, b"token", "sha256")[:16]) == (JOINED["secret"], JOINED["token"])
    assert server.peer_options == {5: b"\1\0" + JOINED["token"]} and session.peer_options == {5: b"\0"}
    assert hmac.digest(secret, session.sending_key, "sha256") == JOINED["client key"]


def test_the_tunnels_packets_are_laid_out_and_read_as_shown():
    symbols, kind, record = list(listing("applications.md", "### Version 2").values()), records.Kind, records.Record
    shown = [record(kind.OPEN, 1, 1 << 18), record(kind.OPEN, 2, 1 << 18), record(kind.DATA, 1, data=b"hi")]
    shown += [record(kind.RESET, 2, 4), record(kind.DATA, 1, data=b"!"), record(kind.END, 1)]
    version = records.LinkedRecords()
    packets = [version.write(shown[at], link, 1000)[0] for at, link in ((0, 0), (2, 1), (3, 2), (4, 2))]
    assert [version.join(packets[0], shown[1]), *packets[1:3], version.join(packets[3], shown[5])] == symbols
    assert list(version.read(symbols)) == shown
    assert Overtaking().release(0, symbols[:1], [(2, symbols[2]), (3, symbols[3])]) == [symbols[0], symbols[2]]

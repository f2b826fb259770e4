"""The handshake and the packet keys against noiseprotocol, which shares no protocol code with them."""

import os

import pytest
from noise.connection import NoiseConnection

from tcpnc_udp.wire import handshake, noise
from tcpnc_udp.wire.protection import CONTROL_LANE, DATA_LANE, Opener, Sealer

KEY = os.urandom(32)
KEYS = pytest.mark.parametrize(
    ("key", "psk"), [(KEY, KEY), (None, b"tcpnc-udp: no key, so no secrets")], ids=["key", "none"]
)


def independent_peer(psk, *, initiator, prologue=b"tcpnc-udp\1"):
    peer = NoiseConnection.from_name(b"Noise_NNpsk0_25519_AESGCM_SHA256")
    (peer.set_as_initiator if initiator else peer.set_as_responder)()
    peer.set_psks(psk)
    peer.set_prologue(prologue)
    peer.start_handshake()
    return peer


def talk(peer, session):
    """Both lanes in both directions, through three key epochs."""
    opener = Opener(session.receiving_key, session.local_id)
    sealers = [Sealer(session.sending_key, session.peer_id, lane) for lane in (DATA_LANE, CONTROL_LANE)]
    for epoch in range(3):
        for lane, sealer in enumerate(sealers):
            serial = sealer.serial = (epoch << 23) + 5
            nonce = 2 * serial + lane
            peer.noise_protocol.cipher_state_decrypt.set_nonce(nonce)
            peer.noise_protocol.cipher_state_encrypt.set_nonce(nonce)
            (datagram,) = sealer.seal([b"ours"])
            assert datagram[:8] == session.peer_id + nonce.to_bytes(4)
            assert peer.decrypt(datagram[8:]) == b"ours"
            answer = session.local_id + nonce.to_bytes(4) + peer.encrypt(b"theirs")
            assert opener.open([answer])[lane] == [(serial, b"theirs")]
        peer.rekey_inbound_cipher()
        peer.rekey_outbound_cipher()


@KEYS
def test_our_client_talks_to_an_independent_server(key, psk):
    client, server = handshake.ClientHandshake(key, {9: b"abc"}, os.urandom), independent_peer(psk, initiator=False)
    initiation = client.initiation(3)
    assert initiation[:7] == b"\0\0\0\0\1\1\3"
    hello = server.read_message(initiation[7:])
    attempt, session = client.finish(b"\0\0\0\0\1\2\3" + server.write_message(b"serv\x09\1z"))
    assert hello == session.local_id + b"\x09\3abc"
    assert (attempt, session.peer_id, session.peer_options) == (3, b"serv", {9: b"z"})
    talk(server, session)


@KEYS
def test_our_server_talks_to_an_independent_client(key, psk):
    client = independent_peer(psk, initiator=True)
    reply, session = handshake.ServerHandshake(bytes(client.write_message(b"clnt\x09\0")), key).answer(
        b"serv", {9: b"z"}, os.urandom
    )
    assert client.read_message(reply) == b"serv\x09\1z"
    assert (session.peer_id, session.peer_options) == (b"clnt", {9: b""})
    talk(client, session)


@pytest.mark.parametrize(
    ("psk", "prologue"), [(bytes(32), b"tcpnc-udp\1"), (KEY, b"tcpnc-udp\2")], ids=["key", "version"]
)
def test_a_message_made_for_something_else_is_rejected(psk, prologue):
    message = bytes(independent_peer(psk, initiator=True, prologue=prologue).write_message(b"clnt"))
    with pytest.raises(noise.Rejected):
        handshake.ServerHandshake(message, KEY)


@pytest.mark.parametrize("point", [0, 1])
def test_a_public_key_of_low_order_is_rejected(point):
    initiator = noise.Initiator(b"", KEY, os.urandom(32), b"")
    with pytest.raises(noise.Rejected) as caught:
        initiator.finish(point.to_bytes(32, "little") + bytes(16))
    assert isinstance(caught.value.__cause__, ValueError)  # at the key agreement, before any tag is looked at

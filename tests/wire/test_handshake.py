import os

import pytest

from tcpnc_udp.wire import handshake, noise
from tcpnc_udp.wire.noise import Rejected
from tcpnc_udp.wire.protection import MIN_DATAGRAM

KEY = os.urandom(32)


def respond(initiation, options=None):
    attempt, message = handshake.parse_initiation(initiation)
    reply, session = handshake.ServerHandshake(message, KEY).answer(b"serv", options or {}, os.urandom)
    return handshake.response(attempt, reply), session


def damaged(datagram):
    """Every truncation, an extension, and every flipped bit outside the attempt, which is not authenticated."""
    yield from (datagram[:size] for size in range(len(datagram)))
    yield datagram + b"\0"
    for at in set(range(len(datagram))) - {6}:
        for bit in range(8):
            yield datagram[:at] + bytes([datagram[at] ^ 1 << bit]) + datagram[at + 1 :]


def test_unknown_options_are_skipped_and_only_named_ones_are_answered():
    client = handshake.ClientHandshake(KEY, {200: b"from the future", 1: b"a", 201: b""}, os.urandom)
    response, at_server = respond(client.initiation(0), {1: b"b", 2: b"not asked for"})
    _, at_client = client.finish(response)
    assert at_server.peer_options == {200: b"from the future", 1: b"a", 201: b""}
    assert at_client.peer_options == {1: b"b"}


def test_the_longest_options_fit_the_smallest_datagram():
    options = {1: bytes(handshake.MAX_OPTION_BYTES - 2)}
    client = handshake.ClientHandshake(KEY, options, os.urandom)
    response, _ = respond(client.initiation(0), options)
    assert len(response) == len(client.initiation(0)) <= MIN_DATAGRAM
    with pytest.raises(ValueError, match="options take more than 255 bytes"):
        handshake.ClientHandshake(KEY, {**options, 2: b""}, os.urandom)


REPEATED, OVERSIZED = b"clnt\1\1a\1\1b", b"clnt\1\xfe" + bytes(254)


@pytest.mark.parametrize("hello", [b"", b"cln", bytes(4), b"clnt\1", b"clnt\1\2a", b"clnt\1\1ab", REPEATED, OVERSIZED])
def test_a_malformed_hello_is_rejected(hello):
    message = noise.Initiator(b"tcpnc-udp\1", KEY, os.urandom(32), hello).message
    with pytest.raises(Rejected):
        handshake.ServerHandshake(message, KEY)


def test_a_response_with_an_option_that_was_not_named_is_rejected():
    client = handshake.ClientHandshake(KEY, {}, os.urandom)
    responder = noise.Responder(b"tcpnc-udp\1", KEY, handshake.parse_initiation(client.initiation(0))[1])
    with pytest.raises(Rejected):
        client.finish(handshake.response(0, responder.answer(os.urandom(32), b"serv\1\0")[0]))


def test_no_damaged_initiation_is_answered():
    for datagram in damaged(handshake.ClientHandshake(KEY, {}, os.urandom).initiation(0)):
        with pytest.raises(Rejected):
            respond(datagram)


def test_damaged_responses_do_not_spoil_the_real_one():
    client = handshake.ClientHandshake(KEY, {}, os.urandom)
    response, at_server = respond(client.initiation(0))
    for datagram in [*damaged(response), client.initiation(0)]:
        with pytest.raises(Rejected):
            client.finish(datagram)
    assert client.finish(response)[1].sending_key == at_server.receiving_key


def test_a_replayed_initiation_gets_new_keys_and_none_is_shown():
    initiation = handshake.ClientHandshake(KEY, {}, os.urandom).initiation(0)
    sessions = [respond(initiation)[1] for _ in range(2)]
    keys = {key for session in sessions for key in (session.sending_key, session.receiving_key)}
    assert len(keys) == 4
    assert not any(repr(key) in repr(sessions) for key in keys)


def test_an_id_is_never_the_mark_of_a_handshake():
    draws = iter([bytes(4), b"name"])
    assert handshake.new_id(lambda _: next(draws)) == b"name"

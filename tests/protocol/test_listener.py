"""One listener, many clients, and what it will do for those that have proved nothing."""

import pytest

from tcpnc_udp.config import Config
from tcpnc_udp.protocol import half_open, listener
from tcpnc_udp.protocol.dialer import Dialer
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route
from tests.protocol.pair import ADAPTIVE, HOME, SERVER, footprint


def flatten(transmits):
    return [datagram for _, datagrams in transmits for datagram in datagrams]


def answers(server, datagrams, route=HOME, now=0.0):
    assert server.receive(datagrams, route, now) == []
    return flatten(server.poll_transmit(now))


def initiation(**options):
    return flatten(Dialer(ADAPTIVE, SERVER, 0, **options).poll_transmit(0))[0]


def dial(server, now=0.0):
    """The client's connection, of which the server knows only the handshake; or the client's error."""
    dialer = Dialer(ADAPTIVE, SERVER, now)
    (response,) = answers(server, flatten(dialer.poll_transmit(now)), now=now)
    return dialer.receive(response, now) or dialer.error


def confirm(server, client, now=0.0):
    return server.receive(flatten(client.poll_transmit(now)), HOME, now)


def test_interleaved_clients_at_one_address_are_kept_apart():
    server = Listener(ADAPTIVE)
    clients = [dial(server) for _ in range(50)]
    for number, client in enumerate(clients):
        client.write(b"%d" % number)
    batches = [flatten(client.poll_transmit(0)) for client in clients]
    mixed = [batch[turn] for turn in range(max(map(len, batches))) for batch in batches if turn < len(batch)]
    accepted = server.receive([memoryview(datagram) for datagram in mixed], HOME, 0)
    assert [connection.read() for connection in accepted] == [b"%d" % number for number in range(50)]


@pytest.mark.parametrize(("at", "value"), [(4, 0), (4, 2), (5, 2), (5, 3)])
def test_other_versions_and_types_get_no_answer_and_do_no_harm(at, value):
    server, datagram = Listener(ADAPTIVE), initiation()
    assert answers(server, [datagram[:at] + bytes([value]) + datagram[at + 1 :]]) == []
    assert len(answers(server, [datagram])) == 1


def attempts(config, count):
    dialer = Dialer(config, SERVER, 0)
    return [flatten(dialer.poll_transmit(dialer.deadline()))[0] for _ in range(count)]


def flipped(datagram, bit):
    return (int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram))


@pytest.mark.parametrize(("ours", "theirs"), [(None, bytes(32)), (bytes(32), None), (bytes(32), bytes(range(32)))])
def test_a_stranger_is_reported_and_not_answered(ours, theirs):
    strangers = []
    server = Listener(Config(key=ours), on_stranger=strangers.append)
    assert answers(server, attempts(Config(key=theirs), 2)) == []
    assert strangers == [HOME]


@pytest.mark.parametrize("key", [None, bytes(32)])
def test_damaged_initiations_are_not_blamed_on_the_key_even_if_they_are_duplicated(key):
    strangers = []
    server, datagrams = Listener(Config(key=key), on_stranger=strangers.append), attempts(Config(key=key), 40)
    for bit in range(8 * len(datagrams[0])):
        answers(server, [flipped(datagrams[bit % len(datagrams)], bit)] * 2)
    assert strangers == []


def test_initiations_that_fail_cannot_make_memory_grow(monkeypatch):
    monkeypatch.setattr(listener, "MAX_FAILURES", 8)
    server, datagram = Listener(ADAPTIVE), initiation()
    answers(server, [flipped(datagram, bit) for bit in range(100)])
    size = footprint(server)
    answers(server, [flipped(datagram, bit) for bit in range(100, 400)])
    assert footprint(server) == size


def test_a_repeated_initiation_gets_the_same_answer_and_costs_no_memory():
    server, datagram = Listener(ADAPTIVE), initiation()
    first, size = answers(server, [datagram]), footprint(server)
    assert answers(server, [datagram] * 100) == first * 100
    assert footprint(server) == size


def test_an_initiation_replayed_from_many_addresses_is_answered_at_a_few():
    server, datagram = Listener(ADAPTIVE), initiation()
    responses = [response for port in range(100) for response in answers(server, [datagram], Route(("far", port)))]
    assert len(set(responses)) == len(responses) == half_open.MAX_ADDRESSES


@pytest.mark.parametrize(("size", "answered"), [(0, True), (131, True), (132, False)])
def test_a_response_is_at_most_three_times_the_initiation(size, answered):
    datagram = initiation(options={1: b""})
    responses = answers(Listener(ADAPTIVE, options={1: bytes(size)}), [datagram])
    assert bool(responses) == answered and sum(map(len, responses)) <= 3 * len(datagram)


def test_knowing_the_id_does_not_open_or_spoil_a_connection():
    server = Listener(ADAPTIVE)
    datagrams = flatten(dial(server).poll_transmit(0))
    assert answers(server, [datagrams[0][:8] + bytes(25)]) == []
    assert len(server.receive(datagrams, HOME, 0)) == 1


def test_a_full_server_refuses_at_once_until_a_connection_ends():
    server = Listener(Config(max_connections=1))
    (accepted,) = confirm(server, dial(server))
    assert isinstance(dial(server), ConnectionRefusedError)
    server.forget(accepted)
    assert confirm(server, dial(server))


def test_a_client_that_loses_the_race_for_the_last_place_is_reset_at_once():
    server = Listener(Config(max_connections=1))
    winner, loser = dial(server), dial(server)
    assert confirm(server, winner)
    loser.receive(answers(server, flatten(loser.poll_transmit(0))), SERVER, 0)
    assert isinstance(loser.error, ConnectionResetError)


def test_half_open_handshakes_are_limited_and_give_way_after_a_grace(monkeypatch):
    monkeypatch.setattr(half_open, "MAX_HALF_OPEN", 8)
    server = Listener(ADAPTIVE)
    oldest, *_, newest = [dial(server) for _ in range(8)]
    size = footprint(server)
    assert all(isinstance(dial(server, 1.0), ConnectionRefusedError) for _ in range(20))
    assert footprint(server) == size
    latecomer = dial(server, half_open.GRACE)
    assert [bool(confirm(server, client, half_open.GRACE)) for client in (oldest, newest, latecomer)] == [
        False,
        True,
        True,
    ]


def test_a_half_open_handshake_expires():
    server = Listener(ADAPTIVE)
    early, late = (flatten(dial(server).poll_transmit(0)) for _ in range(2))
    assert server.receive(early, HOME, half_open.LIFETIME - 1)
    assert not server.receive(late, HOME, half_open.LIFETIME)


def test_last_words_are_repeated_for_a_limited_number_and_never_amplify(monkeypatch):
    monkeypatch.setattr(listener, "MAX_LAST_WORDS", 2)
    server, pings = Listener(ADAPTIVE), []
    for _ in range(3):
        pings.append(flatten(dial(server).poll_transmit(0))[0])
        (accepted,) = server.receive(pings[-1:], HOME, 0)
        accepted.abort()
        accepted.poll_transmit(0)
        server.forget(accepted)
    assert [len(answers(server, [ping])) for ping in pings] == [0, 1, 1]
    for size in range(len(pings[-1])):
        assert sum(map(len, answers(server, [pings[-1][:size]]))) <= 3 * size

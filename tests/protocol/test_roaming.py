import pytest

from tcpnc_udp.config import Emulation
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire.frames import Kind
from tests.protocol.pair import HOME, both_modes, connected, footprint

VICTIM = Route(("victim", 53))


def bytes_with(pair, address, sender):
    return sum(len(packet.datagram) for packet in pair.log if packet.address == address and packet.sender is sender)


@both_modes
@pytest.mark.parametrize("address", [("home", 5001), ("mobile", 5000)], ids=["port", "host"])
@pytest.mark.parametrize("side", ["client", "server"])
def test_the_client_moves_in_mid_transfer(config, address, side):
    pair = connected(config, link=Emulation(loss=0.1, delay=0.02, rate=4e6))
    writer = getattr(pair, side)
    writer.write(300_000)
    assert pair.run(10, lambda: writer.peer.received > 100_000)
    pair.roam(*address)
    assert pair.run(2, lambda: pair.server.connection.route == pair.address)
    pair.finish_cleanly(15)


def test_an_idle_client_that_has_moved_is_found_by_its_keep_alive():
    pair = connected()
    pair.roam("mobile", 1)
    pair.server.write(1000)
    pair.deliver_all(17)


@pytest.mark.parametrize(("host", "size"), [("home", 1472), ("mobile", 1200)])
def test_a_new_host_is_a_new_path_and_a_new_port_is_not(host, size):
    pair = connected()
    pair.server.write(100_000)
    pair.deliver_all()
    pair.roam(host, 1)
    pair.client.write(1)
    pair.run(1)
    assert pair.server.connection.route == pair.address
    assert pair.server.connection.statistics().datagram_size == size


@both_modes
def test_an_unproven_address_gets_at_most_three_times_what_it_sent(config):
    pair = connected(config)
    pair.server.write(1_000_000)
    pair.address = VICTIM
    pair.drop = lambda packet: packet.sender is pair.server and packet.address == VICTIM
    for _ in range(50):
        pair.client.write(1)
        pair.run(0.1)
    assert 0 < bytes_with(pair, VICTIM, pair.server) <= 3 * bytes_with(pair, VICTIM, pair.client)
    assert pair.server.connection.route == HOME


@pytest.mark.parametrize("frame", [b"\xff", bytes([Kind.PROBE]) + bytes(8)])
def test_the_smallest_datagrams_are_not_amplified_either(frame):
    pair = connected()
    pair.client.alive, pair.address = False, VICTIM
    pair.client.forge(frame)
    pair.run(100)
    assert 0 < bytes_with(pair, VICTIM, pair.server) <= 3 * (24 + len(frame))


def test_a_guessed_token_proves_nothing():
    pair = connected()
    pair.client.alive, pair.address = False, VICTIM
    for token in (bytes(8), (1472).to_bytes(8)):
        pair.client.forge(bytes([Kind.ECHO]) + token)
    assert pair.server.connection.route == HOME


def test_a_copy_that_wins_the_race_from_elsewhere_does_not_divert_the_stream():
    pair = connected()
    pair.client.write(1)
    pair.run(0.001)
    pair.server.take([pair.log[-1].datagram], VICTIM)
    pair.server.write(50_000)
    pair.finish_cleanly(1)
    assert {packet.kind for packet in pair.log if packet.address == VICTIM} == {Kind.PROBE}


def test_a_late_datagram_from_the_old_address_is_used_and_not_followed():
    pair = connected()
    pair.drop = lambda packet: packet.address == HOME
    pair.client.write(1)
    pair.run(0.001)
    late = pair.log[-1]
    pair.roam("mobile", 1)
    pair.run(2)
    pair.log.clear()
    pair.server.take([late.datagram], HOME)
    assert [(packet.kind, packet.address) for packet in pair.log] == [(Kind.ACK, pair.address)]


def test_many_addresses_cost_no_memory():
    pair, sizes = connected(), []
    pair.client.alive = False
    for port in range(1000, 1400):
        pair.roam("far", port)
        pair.client.forge(b"\xff")
        sizes += [footprint(pair.server.connection)] if port % 100 == 99 else []
    assert max(sizes) < sizes[0] + 1024

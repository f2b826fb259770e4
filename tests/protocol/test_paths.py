"""Paths that join, fail and are replaced."""

import pytest

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.protocol.dialer import Dialer, Joiner
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import MAX_PATHS, Route, Via
from tcpnc_udp.wire.frames import Kind
from tcpnc_udp.wire.joining import PathOption
from tests.protocol.bonded import Bonded
from tests.protocol.pair import CLEAN, HOME, SERVER, both_modes, footprint
from tests.protocol.tunnelled import Tunnelled

DEAD = Emulation(loss=1)
NARROW = Emulation(delay=0.02, rate=4e6)
KEYED = Config(key=bytes(32))
DAY = 86_400
each_way = pytest.mark.parametrize("side", ["client", "server"])


def two_paths(*configs, link=CLEAN, backup=False):
    pair = Bonded(*configs, link=link).connect()
    pair.plug("cell", link, backup=backup)
    assert pair.run(5, lambda: len(pair.server.connection.paths.all) == 2)
    return pair


def size(packets):
    return sum(len(packet.datagram) + 28 for packet in packets)


def states(end):
    return [path.state for path in end.connection.statistics().paths]


def test_each_path_has_its_own_keys_and_figures():
    pair = two_paths(link=NARROW)
    for end in pair.ends:
        end.write(500_000)
    pair.deliver_all(1.2)
    assert len({packet.key for packet in pair.log} - {None}) == 4
    for end in pair.ends:
        statistics = end.connection.statistics()
        assert [path.name for path in statistics.paths][1:] == ["cell"]
        assert all(path.wire_bytes_sent > 150_000 for path in statistics.paths)
        assert sum(path.wire_bytes_sent for path in statistics.paths) == statistics.wire_bytes_sent


@both_modes
@each_way
@pytest.mark.parametrize("dying", ["home", "cell"])
def test_a_transfer_outlives_either_path_and_takes_it_back(config, side, dying):
    pair = two_paths(config, link=NARROW)
    writer = getattr(pair, side)
    writer.write(600_000)
    pair.run(0.5)
    pair.set_way(dying, DEAD)
    pair.deliver_all(8)
    pair.run(90)
    assert [len(end.connection.paths.all) for end in pair.ends] == [1, 1]
    pair.set_way(dying, NARROW)
    assert pair.run(1, lambda: states(pair.client) == states(pair.server) == ["active", "active"])
    pair.finish_cleanly()


@each_way
def test_a_backup_carries_only_keep_alives_until_the_others_fail(side):
    pair = two_paths(link=NARROW, backup=True)
    writer = getattr(pair, side)
    pair.run(1)
    pair.log.clear()
    writer.write(2_000_000)
    pair.run(31)
    assert writer.peer.has_all and states(writer) == ["active", "standby"]
    assert sum(size(pair.sent_on("cell", end)) for end in pair.ends) < 400
    pair.set_way("home", DEAD)
    writer.write(100_000)
    pair.deliver_all(3)
    pair.set_way("home", NARROW)
    assert pair.run(2, lambda: states(writer) == ["active", "standby"])


@both_modes
@each_way
@pytest.mark.parametrize("blocked", [("client",), ("server",), ("client", "server")], ids="+".join)
@pytest.mark.parametrize("idle_for", [0, 1, 100])
def test_a_tunnel_goes_on_within_5_seconds_of_its_flow_being_dropped(config, side, blocked, idle_for):
    pair = Tunnelled(config).connect()
    near = pair.open_answered()
    pair.run(idle_for)
    pair.drop = lambda packet: packet.address == HOME and any(packet.sender is getattr(pair, end) for end in blocked)
    for _ in range(2):
        half = near if side == "client" else near.peer
        half.write(20_000)
        assert pair.run(4.5, lambda half=half: half.peer.has_all)


@pytest.mark.parametrize("config", [Config(), KEYED], ids=["open", "keyed"])
@pytest.mark.parametrize("released", [False, True])
def test_a_restarted_server_resets_an_idle_tunnel_within_5_seconds(config, released, monkeypatch):
    pair = Tunnelled(config).connect()
    pair.open_answered()
    pair.run(100)
    if released:
        monkeypatch.setattr(PathOption, "decode", lambda _: None)
    pair.server.connection, pair.server.listener = None, Listener(config)
    assert pair.run(4.5, lambda: pair.client.error)
    assert isinstance(pair.client.error, ConnectionResetError) and "restarted" in str(pair.client.error)


def ask(pair, listener, route):
    """Have a new path's handshake answered by that listener."""
    joiner = Joiner(pair.client.connection, Via(), route, pair.now)
    listener.receive(joiner.poll_transmit(pair.now)[0][1], HOME, pair.now)
    return joiner, [datagram for _, (datagram,) in listener.poll_transmit(pair.now)]


@pytest.mark.parametrize(("route", "lost"), [(Route(("namesake", 9000)), True), (SERVER, False)])
def test_only_our_own_silent_server_can_say_that_it_has_restarted(route, lost):
    pair = Bonded().connect()
    if lost:
        pair.client.connection.doubt_paths(pair.now)
    joiner, (response,) = ask(pair, Listener(Config()), route)
    assert not joiner.receive(response, pair.now) and joiner.error is pair.client.error is None


def test_a_keyed_listener_stays_silent_to_a_stranger_that_asks_for_a_path():
    assert ask(Bonded().connect(), Listener(KEYED), SERVER)[1] == []


def test_the_token_and_the_shared_key_are_not_enough_to_join():
    pair, thief = Bonded().connect(), Bonded(seed=1).connect()
    thief.client.connection.bond.token = pair.client.connection.bond.token
    thief.client.connection.doubt_paths(thief.now)
    joiner, (response,) = ask(thief, pair.server.listener, SERVER)
    assert joiner.receive(response, thief.now)
    ((_, datagrams),) = thief.client.connection.poll_transmit(thief.now)
    assert not pair.server.listener.receive(datagrams, Route(("thief", 1)), pair.now)
    assert pair.server.connection.routes == [HOME]


def test_a_repeated_response_does_not_make_the_path_again():
    pair = Bonded().connect()
    joiner, (response,) = ask(pair, pair.server.listener, SERVER)
    for joins in (True, False):
        pair.client.connection.doubt_paths(pair.now)
        assert joiner.receive(response, pair.now) == joins


def test_a_path_carries_nothing_until_its_address_has_answered():
    pair = Bonded().connect()
    pair.drop = lambda packet: packet.address.peer[0] == "victim" and packet.sender is pair.server
    pair.plug("victim")
    pair.server.write(1_000_000)
    pair.deliver_all()
    assert size(pair.sent_on("victim", pair.server)) <= size(pair.sent_on("victim", pair.client))


def test_a_listener_that_takes_no_more_connections_still_takes_paths():
    pair = Bonded().connect()
    pair.server.listener.accepting = False
    pair.plug("cell")
    assert pair.run(1, lambda: len(pair.server.connection.paths.all) == 2)


def test_paths_are_limited_and_replacing_them_costs_no_memory():
    pair, sizes = Bonded().connect(), []
    for number in range(MAX_PATHS + 2):
        pair.plug(f"way{number}")
    for _ in range(30):
        pair.drop = lambda packet: packet.kind is not None and packet.sender is pair.server
        pair.client.connection.doubt_paths(pair.now)
        pair.client.wake()
        pair.run(0.1)
        sizes.append(footprint(pair.server.listener))
    assert len(pair.server.connection.paths.all) == MAX_PATHS and max(sizes[20:]) < max(sizes[:10]) + 8192


def test_a_released_peer_has_one_path(monkeypatch):
    monkeypatch.setattr(PathOption, "decode", lambda _: None)
    pair = Bonded()
    pair.client.vias = {}
    pair.connect()
    assert not pair.client.connection.bondable and not pair.server.connection.bondable


@both_modes
@pytest.mark.parametrize("unsent", [0, 100_000])
def test_an_absent_client_costs_little_and_carries_on_within_2_seconds_elsewhere(config, unsent):
    pair = Bonded(Config(mode=config.mode, idle_timeout=DAY)).connect()
    pair.client.alive = False
    pair.server.write(unsent)
    pair.run(75 if config.mode == "paper" else 15)
    for seconds in (30, 3 * 3600):
        pair.log.clear()
        pair.run(seconds)
        assert size(pair.log) < 100 * seconds
    pair.client.vias, pair.address, pair.client.alive = {0: Via(0, "mobile")}, Route(("gone", 1)), True
    pair.drop = lambda packet: packet.address.peer[0] != "mobile"
    pair.client.write(1000)
    pair.deliver_all(2)


def test_a_smaller_mtu_on_one_path_does_not_shrink_the_packets_of_another():
    pair = two_paths(link=Emulation(delay=0.02, rate=4e6, loss=0.05))
    pair.drop = lambda packet: packet.address.peer[0] == "cell" and len(packet.datagram) > 700
    pair.client.write(2_000_000)
    pair.deliver_all(10)
    assert [path.datagram_size for path in pair.client.connection.statistics().paths] == [1472, 672]


def test_max_rate_caps_the_paths_together():
    pair = two_paths(Config(max_rate=2e6), link=NARROW)
    pair.client.write(2_000_000)
    pair.run(4)
    assert 0.85 * 1_000_000 < pair.server.received < 1_000_000


def test_a_combination_on_one_path_repairs_a_loss_on_another():
    pair = Bonded(link=Emulation(delay=0.02, loss=0.2, rate=2e6)).connect()
    pair.plug("cell", Emulation(delay=0.025, loss=0.2, rate=2e6))
    pair.client.write(300_000)
    pair.deliver_all()
    pair.run(1)
    pair.set_way("home", Emulation(delay=0.02, rate=2e6))
    pair.set_way("cell", DEAD)
    pair.log.clear()
    pair.drop = lambda packet: packet.kind is Kind.ACK  # so that nothing is known to be lost
    pair.client.write(9000)
    assert pair.run(0.1, lambda: pair.server.has_all)
    assert size(pair.sent_on("cell", pair.client)) > 1000


def test_a_flow_that_is_dropped_right_after_the_handshake_is_replaced():
    pair = Bonded()
    pair.drop = lambda packet: packet.address == HOME and packet.kind is not None
    assert pair.run(1, lambda: pair.client.connection)
    pair.client.write(10_000)
    pair.finish_cleanly(3)


def test_a_server_that_restarts_right_after_the_handshake_resets_its_client():
    pair = Bonded()
    assert pair.run(1, lambda: pair.client.connection)
    pair.server.listener = Listener(Config())
    assert pair.run(3, lambda: pair.client.error) and isinstance(pair.client.error, ConnectionResetError)


def test_a_path_goes_on_with_the_byte_counts_of_the_one_that_it_replaces():
    pair = Bonded().connect()
    pair.client.write(100_000)
    pair.deliver_all()
    pair.drop = lambda packet: packet.address == HOME
    pair.client.write(1)
    pair.deliver_all()
    statistics = pair.client.connection.statistics()
    assert statistics.paths[0].wire_bytes_sent == statistics.wire_bytes_sent > 100_000


def test_no_such_connection_is_believed_only_from_an_address_that_a_path_uses():
    pair = Bonded().connect()
    pair.client.connection.doubt_paths(pair.now)
    joiner, (response,) = ask(pair, Listener(Config()), SERVER)
    for elsewhere in ("elsewhere", 9000), ("server", 9001):
        assert not joiner.receive(response, pair.now, Route(elsewhere))
        assert joiner.error is pair.client.error is None
    joiner.receive(response, pair.now, SERVER)
    assert isinstance(pair.client.error, ConnectionResetError)


def test_an_answer_from_elsewhere_does_not_keep_the_servers_own_from_joining():
    pair = Bonded().connect()
    pair.client.connection.doubt_paths(pair.now)
    joiner, (stray,) = ask(pair, Listener(Config()), SERVER)
    joiner.receive(stray, pair.now, Route(("elsewhere", 9000)))
    pair.server.listener.receive(joiner.poll_transmit(pair.now + 1)[0][1], HOME, pair.now + 1)
    [(_, [answer])] = pair.server.listener.poll_transmit(pair.now + 1)
    assert joiner.receive(answer, pair.now + 1, SERVER)


def test_a_joiner_listens_for_10_seconds_after_its_last_try_and_then_ends():
    pair = Bonded().connect()
    joiner, tries = Joiner(pair.client.connection, Via(1), SERVER, 0, seconds=2), []
    while not joiner.error:
        now = joiner.deadline()
        tries += [now] * len(joiner.poll_transmit(now))
    assert len(tries) > 1 and max(tries) < 2 and max(tries) + 10 < now < 20


@each_way
@pytest.mark.parametrize("first", [False, True], ids=["a further path", "the first path"])
def test_a_cap_on_one_link_holds_in_each_direction_and_leaves_the_other_alone(side, first):
    pair = Bonded(link=NARROW)
    capped, free = ("home", "cell") if first else ("cell", "home")
    if first:
        via = pair.client.vias[0] = Via(0, "home", max_rate=1e6)
        pair.client.dialer = Dialer(Config(), SERVER, pair.now, via=via, entropy=pair.random.randbytes)
    pair.connect().plug("cell", NARROW, max_rate=None if first else 1e6)
    pair.run(1)
    writer = getattr(pair, side)
    writer.write(2_000_000)
    pair.run(0.5)
    pair.log.clear()
    pair.run(2)
    assert 0.8 * 250_000 < size(pair.sent_on(capped, writer)) < 1.03 * 250_000
    assert size(pair.sent_on(free, writer)) > 800_000

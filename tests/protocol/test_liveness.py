import itertools
from dataclasses import replace

import pytest

from tcpnc_udp.config import Config, Emulation
from tests.protocol.pair import both_modes, connected, footprint

DAY = 86_400
BOTTLENECK = Emulation(loss=0.05, delay=0.02, rate=4e6)


def in_mid_transfer(config):
    pair = connected(config, link=BOTTLENECK)
    for end in pair.ends:
        end.write(400_000)
    assert pair.run(10, lambda: pair.server.received > 100_000)
    return pair


def test_keep_alives_are_few_and_hold_a_nat_mapping_open():
    pair = connected()
    pair.log.clear()
    pair.run(600)
    times = [packet.sent_at for packet in pair.log if packet.sender is pair.client]
    assert all(14 < later - earlier < 16 for earlier, later in itertools.pairwise([0, *times]))
    assert len(pair.log) == 2 * len(times) == 78


@pytest.mark.parametrize("timeouts", [(1, 600), (600, 1)])
def test_the_ends_need_not_agree_on_the_idle_timeout(timeouts):
    pair = connected(*(Config(idle_timeout=seconds) for seconds in timeouts))
    pair.run(100)
    pair.finish_cleanly()


def test_an_idle_connection_outlasts_heavy_loss():
    pair = connected(link=Emulation(loss=0.5, burst=4, delay=0.1))
    pair.run(3600)
    pair.finish_cleanly()


@pytest.mark.slow
def test_days_of_idling_cost_no_memory_and_no_speed():
    pair = connected()
    pair.run(3600)
    sizes = [footprint(end.connection) for end in pair.ends]
    pair.run(2 * DAY)
    assert all(footprint(end.connection) < size + 4096 for end, size in zip(pair.ends, sizes, strict=True))
    for end in pair.ends:
        end.write(100_000)
    pair.finish_cleanly(1)


@both_modes
@pytest.mark.parametrize("victim", ["client", "server"])
@pytest.mark.parametrize("size", [0, 100_000])
def test_a_dead_peer_is_a_timeout_on_time(config, victim, size):
    pair = connected(config)
    dead = getattr(pair, victim)
    dead.alive = False
    dead.peer.write(size)
    pair.run(100)
    assert isinstance(dead.peer.error, TimeoutError) and not dead.peer.saw_eof
    assert dead.peer.finished_at == pytest.approx(config.idle_timeout, abs=0.1)
    assert sum(len(packet.datagram) for packet in pair.log) < 300_000


@both_modes
@pytest.mark.parametrize("silenced", [("client",), ("server",), ("client", "server")], ids="+".join)
def test_a_transfer_resumes_promptly_after_20_seconds_of_outage(config, silenced):
    pair = in_mid_transfer(config)
    pair.drop = lambda packet: any(packet.sender is getattr(pair, side) for side in silenced)
    pair.run(20)
    pair.drop, before = None, [end.received for end in pair.ends]
    assert pair.run(4, lambda: all(end.received > had for end, had in zip(pair.ends, before, strict=True)))
    pair.finish_cleanly(30)


@both_modes
@pytest.mark.parametrize("side", ["client", "server"])
def test_a_link_that_dies_one_way_fails_both_ends(config, side):
    pair = in_mid_transfer(replace(config, idle_timeout=10))
    pair.drop = lambda packet: packet.sender is getattr(pair, side)
    assert pair.run(10.1, lambda: pair.finished)
    assert all(isinstance(end.error, TimeoutError | ConnectionResetError) and not end.saw_eof for end in pair.ends)


@both_modes
def test_one_datagram_that_is_15_seconds_late_does_not_stall_the_rest(config):
    pair = connected(config)
    pair.drop = lambda _: True
    pair.client.write(100_000)
    pair.run(0.001)
    straggler = pair.log[-1]
    pair.run(15)
    pair.limit_mtu(900)  # finding that out takes several timeouts and several verdicts of loss
    pair.run(1, lambda: pair.client.path.ledger.largest > 20)
    pair.server.take([straggler.datagram], pair.address)
    pair.finish_cleanly(30)

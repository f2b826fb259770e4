from dataclasses import replace

import pytest

from tcpnc_udp.config import Emulation
from tcpnc_udp.protocol.stream.byte_queue import ByteQueue
from tcpnc_udp.wire.frames import Kind
from tests.protocol.pair import ADAPTIVE, both_modes, connected, footprint

WINDOW = 64 << 10


def stalled(config, **options):
    pair = connected(replace(config, max_window=WINDOW), **options)
    pair.server.reading = False
    pair.client.write(5 * WINDOW)
    pair.run(10)
    return pair


@both_modes
@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_reader_may_stall_for_longer_than_the_idle_timeout(config, loss):
    pair = stalled(config, link=Emulation(loss=loss, delay=0.02))
    pair.run(3 * config.idle_timeout)
    assert WINDOW / 2 < pair.server.connection.statistics().bytes_delivered <= WINDOW
    assert pair.client.connection.buffered >= 4 * WINDOW
    pair.server.resume()
    pair.finish_cleanly()


@both_modes
def test_the_window_update_restarts_the_sender_without_a_probe(config):
    pair = stalled(config)
    pair.run(5, lambda: pair.log[-1].sent_at == pair.now and pair.log[-1].kind is Kind.ACK)
    pair.run(0.05)
    pair.server.resume()
    pair.run(0.001)
    before = pair.server.received
    assert pair.run(0.05, lambda: pair.server.received > before)


@both_modes
def test_probes_make_up_for_a_lost_window_update(config):
    pair = stalled(config)
    pair.run(100)
    pair.drop = lambda packet: packet.sender is pair.server
    pair.server.resume()
    pair.run(0.001)
    assert pair.log[-1].kind is Kind.ACK
    pair.drop, before = None, pair.server.received
    assert pair.run(1.1, lambda: pair.server.received > before)
    pair.finish_cleanly()


@both_modes
def test_a_closed_window_costs_a_small_probe_a_second_and_no_memory(config):
    pair = stalled(config)
    pair.run(200)
    sizes = [footprint(end.connection) for end in pair.ends]
    pair.log.clear()
    pair.run(600)
    probes = [packet for packet in pair.log if packet.sender is pair.client and packet.kind is Kind.DATA]
    assert 500 <= len(probes) <= 650 and max(len(packet.datagram) for packet in probes) < 40
    assert all(footprint(end.connection) < size + 4096 for end, size in zip(pair.ends, sizes, strict=True))


@both_modes
def test_a_stall_in_one_direction_leaves_the_other_alone(config):
    pair = stalled(config)
    pair.server.write(3 * WINDOW)
    assert pair.run(10, lambda: pair.client.has_all)


@both_modes
def test_closing_a_stalled_reader_releases_the_writer(config):
    pair = stalled(config)
    pair.server.close()
    assert pair.run(2, lambda: pair.finished)
    assert pair.server.error is None and isinstance(pair.client.error, BrokenPipeError)


def test_a_peer_that_dies_behind_a_closed_window_is_noticed():
    pair = stalled(ADAPTIVE)
    pair.server.alive = False
    pair.run(60)
    assert isinstance(pair.client.error, TimeoutError)


def test_single_bytes_queue_without_an_object_each():
    queue, data = ByteQueue(), bytes(range(256)) * 100
    for byte in data:
        queue.add(bytes([byte]))
    assert footprint(queue) < 1.1 * len(data)
    assert b"".join(queue.take(size) for size in (0, 1, 5000, 3, 1 << 20)) == data and queue.size == 0

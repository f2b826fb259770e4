"""What two ends promise each other, on the virtual clock."""

import random
from dataclasses import replace

import pytest

from tcpnc_udp.protocol.datagrams import door
from tcpnc_udp.wire.datagrams import MAX_SIZE
from tests.datagrams.links import Ends, way


def lose_next(ends, link, action):
    before, link.emulation = link.emulation, replace(link.emulation, loss=1)
    action()
    link.emulation = before


def test_datagrams_of_every_size_cross_a_lossy_link_both_ways():
    ends, draw = Ends([way("delay=20ms,loss=10%")], latency=2), random.Random(1)
    sizes = [0, 0, 1, *range(1140, 1160), *range(1410, 1440), 1452, 2842, 9000, MAX_SIZE, 0]
    datagrams = [draw.randbytes(size) for size in sizes]
    for data in datagrams:
        ends.send(ends.client, 7, data)
        ends.send(ends.server, 7, data[::-1])
        ends.run(0.01)
    ends.run(3)
    assert ends.got(ends.server, 7) == datagrams
    assert ends.got(ends.client, 7) == [data[::-1] for data in datagrams]
    assert ends.figures(ends.server).repaired > 0


def test_a_larger_datagram_is_refused():
    ends = Ends([way("delay=1ms")])
    with pytest.raises(ValueError, match="at most 65507 bytes"):
        ends.send(ends.client, 0, bytes(MAX_SIZE + 1))


def test_a_loss_delays_only_its_own_flow():
    link = way("delay=50ms")
    ends = Ends([link], latency=1)
    ends.run(1)
    began = ends.network.now
    lose_next(ends, link.forward, lambda: ends.send(ends.client, 1, b"lost at first"))
    ends.send(ends.client, 1, b"behind it")
    ends.send(ends.client, 2, b"beside it")
    ends.run(0.055)
    assert (ends.got(ends.server, 1), ends.got(ends.server, 2)) == ([], [b"beside it"])
    ends.run(1)
    assert ends.got(ends.server, 1) == [b"lost at first", b"behind it"]
    assert ends.received[ends.server.connection, 1][-1][0] < began + 0.2


def test_the_receiver_gives_up_at_the_deadline_with_no_word_from_the_sender():
    link = way("delay=50ms")
    ends = Ends([link], latency=0.08, redundancy=1)
    ends.run(1)
    began = ends.network.now
    lose_next(ends, link.forward, lambda: ends.send(ends.client, 1, b"lost"))
    ends.send(ends.client, 1, b"behind it")
    link.forward.emulation = replace(link.forward.emulation, loss=1)
    ends.run(1)
    [(when, data)] = ends.received[ends.server.connection, 1]
    assert data == b"behind it"
    assert when - began == pytest.approx(0.05 + 0.08, abs=0.003)
    assert ends.figures(ends.server).late == 1


def test_what_a_stalled_link_held_is_not_played_and_the_sender_hears_of_it():
    link = way("delay=10ms")
    ends = Ends([link], latency=0.1)
    ends.send(ends.client, 1, b"before")
    ends.run(1)
    calm, link.forward.emulation = link.forward.emulation, replace(link.forward.emulation, delay=2)
    ends.send(ends.client, 1, b"stale")
    link.forward.emulation = calm
    ends.run(2.5)
    ends.send(ends.client, 1, b"after")
    ends.run(1)
    assert ends.got(ends.server, 1) == [b"before", b"after"]
    assert ends.figures(ends.server).late == ends.figures(ends.client).late_at_peer == 1


def test_a_flood_neither_starves_another_flow_nor_fills_memory():
    ends = Ends([way("delay=10ms,rate=2mbit")], latency=0.2)
    for number in range(100):
        for _ in range(20):
            ends.send(ends.client, 1, bytes(1200))
        ends.send(ends.client, 2, bytes([number]))
        ends.run(0.02)
    ends.run(1)
    assert ends.got(ends.server, 2) == [bytes([number]) for number in range(100)]
    assert ends.figures(ends.client).dropped > 1400
    channel = ends.client.connection.datagrams
    for _ in range(1000):
        channel.send(1, bytes(MAX_SIZE), ends.network.now)
    assert channel.sender.door.size <= door.MAX_BYTES


def test_thousands_of_short_flows_all_arrive():
    ends = Ends([way("delay=5ms,loss=5%")])
    for flow in range(10_000):
        ends.client.connection.datagrams.send(flow, b"query", ends.network.now)
        if flow % 100 == 99:
            ends.client.wake()
            ends.run(0.01)
    ends.run(1)
    assert all(ends.got(ends.server, flow) == [b"query"] for flow in range(10_000))


def test_a_close_waits_for_what_can_still_arrive_and_no_longer():
    link = way("delay=10ms")
    ends = Ends([link], latency=0.5)
    lose_next(ends, link.forward, lambda: ends.send(ends.client, 1, b"last words"))
    ends.client.connection.close()
    ends.run(1)
    assert ends.got(ends.server, 1) == [b"last words"]
    assert all(end.connection.finished and not end.connection.error for end in (ends.client, ends.server))

    ends = Ends([link := way("delay=10ms")], latency=0.5)
    link.forward.emulation = replace(link.forward.emulation, loss=1)
    ends.send(ends.client, 1, b"unheard")
    ends.client.connection.close()
    ends.run(5)
    assert ends.client.connection.finished
    assert not ends.client.connection.error

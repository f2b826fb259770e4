"""The paper's algorithm, step by step, between a real sender and a real receiver. Packets count from 0."""

import math
import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.coding.decoder import Decoder
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire.frames import DATA, Ack
from tcpnc_udp.wire.handshake import Session

RTT = 0.8


class Ends:
    """The test decides which transmissions and ACKs arrive, and when."""

    def __init__(self, window=None, **config):
        config = Config(mode="paper", max_datagram=548, **config)
        session = Session(b"mine", b"peer", {}, bytes(32), bytes(32))
        self.near, self.far = (
            Connection(config, session, Route(("peer", 1)), 0, rtt_guess=RTT, is_client=False) for _ in range(2)
        )
        self.sender, self.path, self.receiver = self.near.scheduler, self.near.paths.main, self.far.receiver
        self.path.contact.ping_at = lambda: -math.inf if self.path.contact.pings else math.inf  # no keep-alives
        self.frames, self.written = [], b""
        if window:
            self.sender.vegas.shrink_to(window)

    def write(self, packets):
        data = random.Random(len(self.written)).randbytes(packets * self.path.payload_size)
        self.written += data
        self.near.write(data)

    def send(self, now):
        """The coding window of each combination that leaves."""
        frames = self.sender.poll(self.path, now)
        self.frames += frames
        return [range(first, first + count) for _, first, count, seed in map(DATA.unpack_from, frames) if seed]

    def arrive(self, serial, now):
        acknowledger = self.far.paths.main.acknowledger
        self.receiver.on_frames([(serial, self.frames[serial])], acknowledger, now)
        self.receiver.work(now)
        [ack] = self.receiver.acks(acknowledger, now)
        return Ack.decode(ack, self.near.sender.encoder.first, len(self.frames))

    def round_trip(self, serial, now):
        self.sender.on_ack(self.path, ack := self.arrive(serial, now - RTT / 2), now)
        return ack


def test_the_papers_example_of_seeing():
    """x = p1 + p2 and y = p1 + p3 make two packets seen and none decoded. The second row is x - y."""
    decoder = Decoder()
    decoder.add_combination(0, bytes([1, 1, 0]), b"\0\1\3")
    decoder.add_combination(0, bytes([1, 0, 1]), b"\0\1\5")
    assert (decoder.take(), decoder.seen, decoder.rank) == ([], 2, 2)
    assert (decoder.row(1), decoder.row(2)) == ((b"\1", b"\0\0\6"), None)


def test_the_papers_example_of_the_rtt_after_two_losses(monkeypatch):
    """Of four transmissions the middle two are lost. The last one's ACK is matched with the second."""
    ends, samples = Ends(window=4, redundancy=1), []
    monkeypatch.setattr(ends.sender.vegas, "on_ack", lambda rtt, *_: samples.append(rtt))
    for now in (0.0, 0.1, 0.2, 0.3):
        ends.write(1)
        assert len(ends.send(now)) == 1
    first, second = ends.round_trip(0, RTT), ends.round_trip(3, 0.3 + RTT)
    assert [(ack.seen, ack.previous) for ack in (first, second)] == [(1, -1), (2, 0)]
    assert second.decoded == 1
    assert samples == pytest.approx([RTT, 0.3 + RTT - 0.1])


def test_a_lost_ack_does_not_stretch_the_rtt(monkeypatch):
    ends, samples = Ends(window=4, redundancy=1), []
    monkeypatch.setattr(ends.sender.vegas, "on_ack", lambda rtt, *_: samples.append(rtt))
    for now in (0.0, 0.1):
        ends.write(1)
        ends.send(now)
    ends.arrive(0, RTT / 2)
    assert ends.round_trip(1, 0.1 + RTT).seen == 2
    assert samples == pytest.approx([RTT])


@given(st.integers(8, 32), st.integers(1, 20))
def test_num_carries_the_fraction_of_r_from_packet_to_packet(eighths, packets):
    ends, factor = Ends(window=20, redundancy=eighths / 8), eighths / 8
    for sent in range(1, packets + 1):
        ends.write(1)
        assert set(ends.send(0)) == {range(sent)}
        assert len(ends.frames) == math.floor(sent * factor)


def test_a_packet_leaves_the_coding_window_when_it_is_seen_though_not_decoded():
    ends = Ends(window=4, redundancy=1)
    ends.write(10)
    assert ends.send(0) == [range(1), range(2), range(3), range(4)]
    ack = ends.round_trip(3, RTT)
    assert (ack.seen, ack.decoded) == (1, 0)
    assert ends.send(RTT) == [range(1, 5)]


def test_spare_combinations_give_duplicate_acks_that_change_nothing():
    ends = Ends(window=4, redundancy=5)
    ends.write(4)
    ends.send(0)
    assert [ends.round_trip(serial, RTT).seen for serial in range(5)] == [1] * 5
    assert (ends.send(RTT), ends.sender.vegas.window) == ([], 4)


def test_timeouts_wait_out_the_round_trip_back_off_and_mix_the_whole_window():
    ends, times = Ends(window=8, redundancy=1, idle_timeout=3600), [0]
    ends.write(20)
    ends.send(0)
    for _ in range(4):
        times.append(ends.sender.deadline(ends.path))
        assert ends.send(times[-1]) == [range(8)] * 2
    waits = [later - earlier for earlier, later in pairwise(times)]
    assert waits == pytest.approx([3 * RTT, 6 * RTT, 12 * RTT, 24 * RTT])
    ends.round_trip(8, now := times[-1] + RTT)
    assert ends.sender.deadline(ends.path) <= now
    assert ends.send(now) == [range(1, 8)]


def test_back_off_leaves_many_tries_within_the_idle_timeout():
    ends = Ends(redundancy=1, idle_timeout=60)
    ends.write(1)
    now = 0
    while now < 60:
        ends.send(now)
        now = ends.sender.deadline(ends.path)
    assert ends.sender.timeouts >= 30


def test_max_overhead_caps_r():
    ends = Ends(window=8, redundancy=3, max_overhead=0.5)
    ends.write(8)
    assert len(ends.send(0)) == 12


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.integers(1, 60), st.sampled_from([None, 1, 1.25, 2.5]), st.floats(0, 0.6), st.integers(0, 10_000))
def test_soundness_once_every_packet_is_seen_every_packet_is_decoded(packets, factor, loss, seed):
    ends, draw, now, handled = Ends(redundancy=factor), random.Random(seed), 0.0, 0
    ends.write(packets)
    while ends.receiver.decoder.seen < packets:
        now = max(now, ends.sender.deadline(ends.path))
        ends.send(now)
        serials, handled = list(range(handled, len(ends.frames))), len(ends.frames)
        draw.shuffle(serials)
        acks = [ends.arrive(serial, now + RTT / 2) for serial in serials if draw.random() >= loss]
        now += RTT
        for ack in acks:
            if draw.random() >= loss:
                ends.sender.on_ack(ends.path, ack, now)
        assert ends.near.sender.encoder.first <= ends.receiver.decoder.seen
    while ends.receiver.busy:
        ends.receiver.work(now)
    assert ends.far.read(len(ends.written) + 1) == ends.written

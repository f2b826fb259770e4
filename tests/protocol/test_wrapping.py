"""Every counter and clock that is sent in fewer bits than it has."""

import pytest

from tcpnc_udp.coding.decoder import Decoder
from tcpnc_udp.coding.encoder import Encoder
from tcpnc_udp.coding.symbols import coefficients
from tcpnc_udp.config import Emulation
from tcpnc_udp.wire.frames import DATA, Kind
from tcpnc_udp.wire.protection import EPOCH_BITS
from tests.protocol.pair import PAPER, both_modes, connected

WRAP = 1 << 32
LINK = Emulation(loss=0.2, delay=0.02, jitter=0.005, rate=4e6)


def advance(owner, names, distance):
    for name in names.split():
        setattr(owner, name, getattr(owner, name) + distance)


def skip_packets(end, distance):
    """Make it as if this end, now idle, had sent that many more packets."""
    sender, receiver = end.connection.sender, end.peer.connection.receiver
    advance(sender, "seen limit _announced", distance)
    advance(sender.encoder, "first end _offset", distance)
    advance(receiver, "_limit", distance)
    advance(receiver.decoder, "decoded seen end rank _offset _reach _solvable", distance)


def skip_serials(end, distance):
    """The same for the transmissions of both its lanes."""
    path, peer = end.path, end.peer.path
    advance(path.ledger, "next largest settled _offset", distance)
    arrivals = peer.acknowledger
    advance(arrivals, "_latest", distance)
    advance(peer, "_counted", distance)
    arrivals._acked.extend([arrivals.arrivals.largest + distance] * arrivals._acked.maxlen)
    for lane, (sealer, window) in enumerate(
        [(path.data_lane, arrivals.arrivals), (path.control_lane, peer.control_arrivals)]
    ):
        advance(sealer, "serial", distance)
        advance(window, "largest _anchor", distance)
        peer.opener.highest[lane] += 2 * distance
        for _ in range(2 * distance >> EPOCH_BITS):
            peer.opener._keys[lane] = peer.opener._keys[lane].following()


@both_modes
@pytest.mark.parametrize("boundary", [1 << 23, WRAP // 2, WRAP, 2 * WRAP], ids=["key", "nonce", "serial", "twice"])
@pytest.mark.parametrize("mtu", [1472, 700])
def test_a_lossy_transfer_crosses_the_wrap(config, boundary, mtu):
    pair = connected(config)
    for end in pair.ends:
        skip_packets(end, boundary - 30)
        skip_serials(end, boundary - 40)
        end.write(100_000)
    pair.set_link(LINK)
    pair.limit_mtu(mtu)
    pair.finish_cleanly()
    for end in pair.ends:
        path = end.path
        assert min(end.connection.statistics().packets_sent, path.data_lane.serial, path.control_lane.serial) > boundary


def test_a_window_that_starts_where_an_old_ping_left_off_is_not_mistaken_for_it():
    pair = connected(PAPER)
    skip_packets(pair.client, WRAP - 1)
    for _ in range(3):
        pair.client.write(100)
        pair.deliver_all(0.021)
        pair.run(0.03)
    sent = [packet.frame for packet in pair.log if packet.sender is pair.client and packet.kind is Kind.DATA]
    assert [DATA.unpack_from(frame)[1] for frame in sent] == [0, WRAP - 1, 0, 1]


@both_modes
@pytest.mark.parametrize("wraps", [1, 100_000])
def test_the_clock_in_acks_wraps_unnoticed(config, wraps):
    def duration(start):
        pair = connected(config, link=Emulation(delay=0.02, rate=4e6), now=start)
        pair.client.write(500_000)
        pair.deliver_all()
        return pair.now - start

    assert duration(wraps * WRAP / 1e6 - 0.6) == pytest.approx(duration(0.0), rel=0.05)


def test_the_seed_wraps_past_zero_which_means_uncoded():
    encoder, decoder, symbols = Encoder(), Decoder(), [b"\0\1a", b"\0\1b", b"\0\1c"]
    encoder.add(symbols)
    advance(encoder, "_seed", 0xFFFD)
    mixed = [encoder.mix(0, 3) for _ in symbols]
    for seed, symbol in mixed:
        decoder.add_combination(0, coefficients(0, 3, seed), symbol)
    assert [seed for seed, _ in mixed] == [0xFFFE, 0xFFFF, 1] and decoder.take() == symbols

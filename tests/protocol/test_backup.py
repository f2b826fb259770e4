"""A path's health is what it delivers: when a backup takes over, and when it must stay idle."""

from dataclasses import replace
from itertools import groupby

import pytest

from tcpnc_udp.config import Config, Emulation
from tests.protocol.bonded import Bonded
from tests.protocol.pair import ADAPTIVE, PAPER
from tests.protocol.tunnelled import Tunnelled

HOME = Emulation(delay=0.01, rate=400e3, queue=4)
CELL = Emulation(delay=0.03, rate=200e3, queue=8)
PING_BYTES = 70  # no ping or ACK is longer
BULK = 20_000  # bytes in each quarter of a second: more than both links carry

sides = pytest.mark.parametrize("side", ["client", pytest.param("server", marks=pytest.mark.slow)])


class Transfer:
    """Over "home", with "cell" beside it."""

    def __init__(self, side, config=ADAPTIVE, *, load=BULK, cell=CELL, backup=True, tunnel=False):
        pair = self.pair = (Tunnelled if tunnel else Bonded)(config, link=HOME).connect()
        pair.plug("cell", cell, backup=backup)
        assert pair.run(30, lambda: len(pair.server.connection.paths.all) == 2)
        self.end = self.writer = getattr(pair, side)
        if tunnel:
            near = pair.open_answered()
            self.writer = near if side == "client" else near.peer
        self.load, self.rates = load, []
        self.run(1)

    def spoil(self, *, over=None, only_out=False, **changes):
        """`over`: datagrams of more bytes vanish. With no arguments, the link is whole again."""
        for end, link in self.pair.links["home"].items():
            link.emulation = HOME if only_out and end is not self.end else replace(HOME, **changes)
        self.pair.drop = over and (lambda packet: packet.address.peer[0] == "home" and len(packet.datagram) > over)

    def run(self, seconds):
        """For each second, whether "cell" carried data. `rates` gets the bits that were delivered in each."""
        pair, writer, used, self.rates = self.pair, self.writer, [], []
        for _ in range(seconds):
            pair.log.clear()
            before = writer.peer.received
            for _ in range(4):
                if len(writer.written) - writer.peer.received < 25 * BULK:
                    writer.write(self.load)
                pair.run(0.25)
            used.append(any(len(packet.datagram) > PING_BYTES for packet in pair.sent_on("cell", self.end)))
            self.rates.append(8 * (writer.peer.received - before))
        return used


def changes(used):
    return len(list(groupby(used))) - 1


def case(slow=True, **fault):
    return pytest.param(fault, id=str(fault), marks=[pytest.mark.slow] if slow else [])


@sides
@pytest.mark.parametrize(
    "fault",
    [
        case(over=400, slow=False),
        case(over=100),
        case(loss=1),
        case(loss=0.97),
        case(loss=0.9, only_out=True, slow=False),
        case(rate=8e3, queue=1, slow=False),
        case(delay=3),
    ],
)
def test_a_backup_takes_over_from_a_useless_primary_within_5_seconds_and_hands_back_once(side, fault):
    transfer = Transfer(side)
    transfer.spoil(**fault)
    assert transfer.run(5)[-1]
    assert all(transfer.run(10)) and sum(transfer.rates) > 0.8 * 10 * CELL.rate
    transfer.spoil()
    used = transfer.run(12)
    assert changes(used) == 1 and not any(used[-3:])
    assert not any(transfer.run(6)) and sum(transfer.rates) > 0.8 * 6 * HOME.rate


@pytest.mark.parametrize("side", ["client", "server"])
@pytest.mark.parametrize(
    "kind", [{"tunnel": True}, {"config": PAPER}, {"load": 1000}], ids=["tunnel", "paper", "light"]
)
def test_every_kind_of_stream_fails_over(side, kind):
    transfer = Transfer(side, **kind)
    transfer.spoil(over=400)
    assert transfer.run(5)[-1] and transfer.rates[-1]


def test_one_large_write_among_small_ones_that_still_pass_wakes_the_backup():
    transfer = Transfer("client", load=300)
    transfer.spoil(over=400)
    assert not any(transfer.run(5))
    transfer.writer.write(1000)
    for _ in range(250):
        transfer.writer.write(300)
        transfer.pair.run(0.02)
    transfer.pair.deliver_all(1)


@sides
@pytest.mark.parametrize("load", [BULK, 100])
@pytest.mark.parametrize(
    "fault",
    [
        case(rate=48e3, slow=False),
        case(rate=128e3, loss=0.1, queue=20),
        case(loss=0.3, slow=False),
        case(loss=0.2, burst=4),
        case(delay=0.4),
    ],
)
def test_a_primary_that_is_merely_slow_or_lossy_does_not_wake_the_backup(side, load, fault):
    transfer = Transfer(side, load=load)
    transfer.spoil(**fault)
    assert not any(transfer.run(20))


def test_a_low_cap_does_not_wake_the_backup():
    assert not any(Transfer("client", Config(max_rate=8000)).run(20))


def test_a_reader_that_stops_does_not_wake_the_backup():
    transfer = Transfer("client", Config(max_window=64 << 10))
    transfer.pair.server.reading = False
    assert not any(transfer.run(10))


@pytest.mark.slow
def test_a_primary_that_keeps_relapsing_is_trusted_ever_more_slowly():
    transfer, used = Transfer("client"), []
    for _ in range(8):
        transfer.spoil(over=400)
        used += transfer.run(5)
        transfer.spoil()
        used += transfer.run(2)
    assert changes(used) <= 5 and all(used[-28:])


def test_a_primary_that_recovers_while_nothing_is_sent_has_the_next_transfer():
    transfer = Transfer("client", load=1000)
    transfer.spoil(over=400)
    transfer.run(5)
    transfer.pair.run(20)
    transfer.pair.log.clear()
    transfer.pair.run(100)
    assert sum(len(packet.datagram) for packet in transfer.pair.log) < 100 * 2000
    transfer.spoil()
    transfer.pair.run(35)
    assert not any(transfer.run(3))


def test_a_useless_primary_is_still_used_when_the_backup_dies():
    transfer = Transfer("client")
    transfer.spoil(rate=16e3, queue=10)
    assert transfer.run(10)[-1]
    transfer.pair.set_way("cell", Emulation(loss=1))
    transfer.run(50)
    assert sum(transfer.rates) > 50 * 8e3


@sides
def test_a_bonded_link_that_passes_only_pings_is_soon_left_to_the_others(side):
    transfer = Transfer(side, backup=False)
    transfer.spoil(over=400)
    transfer.run(3)
    transfer.run(5)
    assert min(transfer.rates) > 0.8 * CELL.rate


@pytest.mark.parametrize("side", ["client", "server"])
@pytest.mark.parametrize("rtt", [2.4, 10])
def test_a_backup_with_a_long_round_trip_takes_over(side, rtt):
    transfer = Transfer(side, cell=replace(CELL, delay=rtt / 2, queue=100))
    transfer.spoil(loss=1)
    transfer.run(round(3 + rtt))
    transfer.run(round(6 * rtt))
    assert sum(transfer.rates) > 0.4 * CELL.rate * 6 * rtt and transfer.end.error is None

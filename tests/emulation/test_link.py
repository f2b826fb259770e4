from dataclasses import replace
from itertools import groupby

import pytest

from tcpnc_udp.config import Emulation
from tcpnc_udp.emulation.link import Link

DATAGRAM = bytes(972)  # 1,000 bytes with its headers


def outcomes(emulation, count=50_000):
    link = Link(emulation)
    return [link.send(DATAGRAM, 0.0) for _ in range(count)]


def test_a_perfect_link_delivers_at_once():
    assert Link(Emulation()).send(b"x", 5.0) == [(5.0, b"x")]


@pytest.mark.parametrize(
    ("loss", "burst", "mean_run"), [(0.1, 1, 1 / 0.9), (0.1, 4, 4), (0.4, 10, 10), (0.8, 1.5, 4), (1, 3, 50_000)]
)
def test_loss_rate_and_burst_length(loss, burst, mean_run):
    lost = [not arrivals for arrivals in outcomes(Emulation(loss=loss, burst=burst, seed=1))]
    runs = sum(is_lost for is_lost, _ in groupby(lost))
    assert sum(lost) / len(lost) == pytest.approx(loss, rel=0.08)
    assert sum(lost) / runs == pytest.approx(mean_run, rel=0.08)


def test_a_seed_repeats_the_run_and_another_seed_does_not():
    emulation = Emulation(loss=0.2, jitter=0.01, duplicate=0.1, corrupt=0.1, seed=7)
    assert outcomes(emulation, 200) == outcomes(emulation, 200)
    assert outcomes(emulation, 200) != outcomes(replace(emulation, seed=8), 200)


def test_the_queue_holds_its_count_beside_the_datagram_in_service():
    link = Link(Emulation(rate=8e6, queue=3, delay=0.05))
    times = [arrival for _ in range(6) for arrival, _ in link.send(DATAGRAM, 1.0)]
    assert times == pytest.approx([1.051, 1.052, 1.053, 1.054])
    assert (link.packets, link.bytes, link.overflowed, link.lost) == (6, 6000, 2, 0)
    assert link.queue_seconds == pytest.approx(0.006)
    assert link.send(DATAGRAM, 1.0015)[0][0] == pytest.approx(1.055)
    assert link.send(DATAGRAM, 1.0015) == []


def test_a_lost_datagram_uses_capacity():
    link = Link(Emulation(rate=8e6, loss=1))
    assert link.send(DATAGRAM, 0.0) == []
    link.emulation = Emulation(rate=8e6)
    assert link.send(DATAGRAM, 0.0)[0][0] == pytest.approx(0.002)
    assert link.lost == 1


def test_overhead_may_be_negative():
    assert Link(Emulation(rate=8e3), overhead=-472).send(DATAGRAM, 0.0)[0][0] == pytest.approx(0.5)


def test_jitter_adds_to_the_delay_and_reorders():
    times = [arrivals[0][0] for arrivals in outcomes(Emulation(delay=0.05, jitter=0.01, seed=1), 1000)]
    assert 0.05 <= min(times) < 0.051 and 0.059 < max(times) < 0.06
    assert times != sorted(times)


def test_duplication_and_corruption():
    results = outcomes(Emulation(duplicate=0.1, corrupt=0.2, seed=1), 10_000)
    flipped = [int.from_bytes(datagram).bit_count() for arrivals in results for _, datagram in arrivals]
    assert len(flipped) == pytest.approx(11_000, rel=0.01)
    assert set(flipped) == {0, 1}
    assert sum(flipped) / len(flipped) == pytest.approx(0.2, rel=0.08)

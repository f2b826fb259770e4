"""Whose loss it is, and whose queue."""

import math

import pytest

from tcpnc_udp.control.ceiling import Ceiling
from tcpnc_udp.control.cross_traffic import CrossTraffic
from tcpnc_udp.control.cubic import Cubic
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.link_loss import LinkLoss
from tcpnc_udp.control.loss import LossEstimate, Tally
from tcpnc_udp.control.model import PathModel
from tcpnc_udp.control.phases.compete import Compete
from tcpnc_udp.control.rounds import Round
from tcpnc_udp.control.rtt import RttEstimate

TARGET = 0.007


def independent(rate, packets=400):
    return Tally(packets, packets * rate, packets * rate * (1 - rate))


@pytest.mark.parametrize(("known", "left", "overflow"), [(0, 0, True), (0.05, 0.05, True), (0, 0.3, False)])
def test_loss_that_goes_when_we_send_less_was_overflow_and_what_stays_is_the_links(known, left, overflow):
    link_loss = LinkLoss()
    link_loss.learn(independent(known, 2000))
    assert link_loss.on_probe(independent(left), suspect=independent(0.3)) is overflow
    assert link_loss.tally.rate == pytest.approx(left, abs=0.01)


def round_of(fates):
    finished = Round(Feedback(0, 0, 0.01, 0, 0, 0))
    finished.fates = fates
    return finished


@pytest.mark.parametrize("known", [0, 0.3, 0.55])
@pytest.mark.parametrize("room", [True, False])
def test_a_flood_is_never_taken_for_link_loss_however_long_its_runs(known, room):
    link_loss = LinkLoss()
    link_loss.learn(independent(known, 30))
    for _ in range(10):
        link_loss.on_round(round_of(Tally(200, 196, 2)), buffer_had_room=room)
    assert link_loss.in_doubt
    assert link_loss.tally.rate == pytest.approx(known)


def rounds_until_doubled(overflows):
    ceiling, rounds = Ceiling(), 0
    for window in overflows:
        ceiling.on_overflow(window)
    while ceiling.window < 2 * overflows[-1]:
        ceiling.on_round(100)
        rounds += 1
    return rounds


def test_a_ceiling_lifts_more_slowly_once_a_second_overflow_has_confirmed_it():
    assert 2 < rounds_until_doubled([1e5]) < rounds_until_doubled([1e5, 1e5]) < 50


def test_an_overflow_is_forgotten():
    ceiling = Ceiling()
    ceiling.on_overflow(1e5)
    for _ in range(1000):
        ceiling.on_round(100)
    assert ceiling.window == math.inf and not ceiling.overflowed


@pytest.mark.parametrize(
    ("left_ms", "link_loss", "rival"),
    [
        pytest.param([0, 1, 0], 0, False, id="alone"),
        pytest.param([0, 20, 0], 0, False, id="a latecomer of our kind"),
        pytest.param([40, 40, 40], 0, False, id="a longer route"),
        pytest.param([30, 50, 40], 0, True, id="a full buffer"),
        pytest.param([30, 50, 40], 0.1, False, id="too lossy for a rival"),
        pytest.param([30, 50] + [0] * 6, 0, False, id="a rival that has left"),
    ],
)
def test_a_rival_is_told_by_the_queues_that_probes_leave(left_ms, link_loss, rival):
    cross_traffic = CrossTraffic()
    for queue in left_ms:
        cross_traffic.on_probe(queue / 1000, TARGET, link_loss)
    assert cross_traffic.rival is rival


@pytest.mark.parametrize(("slowing", "not_ours"), [(0.9, 0.04), (1, 0)])
def test_a_queue_that_stands_still_while_our_rate_falls_is_not_ours(slowing, not_ours):
    cross_traffic = CrossTraffic()
    for rounds in range(6):
        cross_traffic.watch_route(0.04, TARGET, 1e6 * slowing**rounds)
    assert cross_traffic.queue == not_ours


def test_beside_a_rival_packets_that_overflow_do_not_raise_the_window():
    def window(sent, lost):
        loss = LossEstimate()
        loss.tally = independent(lost)
        model = PathModel(RttEstimate(0.05), loss, 0)
        model.cubic = Cubic(1, 0)
        model.restart(sent, 0)
        return Compete(model, 0).window()

    assert window(2e6, lost=0.5) == pytest.approx(window(1e6, lost=0))

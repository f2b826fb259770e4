import math

import pytest

from tcpnc_udp.control.ceiling import DOUBLING_STEPS, Ceiling
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Stretch
from tcpnc_udp.control.units import PACKET

RTT, QUEUE = 0.1, 0.005


def fates(sent, loss):
    return Tally(sent, sent * loss, sent * loss)


def round_with(loss, *, idled=False):
    return Stretch(duration=RTT, passed=200 * PACKET, fates=fates(200, loss), longest_queue=QUEUE, idled=idled)


def alarm(ceiling, loss, *, rounds=5, yielding=False, **options):
    for _ in range(rounds):
        if rate := ceiling.on_round(round_with(loss, **options), yielding=yielding):
            return rate
    return None


def tried(loss, trial_loss, usual=0.0, *, again=False):
    ceiling = Ceiling()
    ceiling.learn(fates(2000, usual))
    rate = alarm(ceiling, loss)
    ceiling.begin_trial(rate, RTT, round_with(loss))
    assert ceiling.window < rate * RTT / (1 - usual)
    assert any(ceiling.on_trial_fates(fates(50, trial_loss)) for _ in range(10))
    assert bool(ceiling.end_trial()) == again
    return ceiling


@pytest.mark.parametrize("usual", [0, 0.02, 0.2])
def test_the_usual_loss_raises_no_alarm(usual):
    ceiling = Ceiling()
    ceiling.learn(fates(2000, usual))
    assert alarm(ceiling, usual + 0.003, rounds=100) is None


@pytest.mark.parametrize("excuse", [{"idled": True}, {"yielding": True}])
def test_a_flow_that_is_not_pushing_is_blamed_only_for_a_flood(excuse):
    assert alarm(Ceiling(), 0.2, **excuse) is None
    assert alarm(Ceiling(), 0.8, **excuse) == pytest.approx(0.2 * 200 * PACKET / RTT)


@pytest.mark.parametrize("usual", [0, 0.1])
def test_loss_that_goes_away_in_a_trial_was_ours_and_sets_a_ceiling(usual):
    ceiling = tried(usual + 0.15, usual, usual)
    through = 200 * PACKET * (1 - usual - 0.15) / (1 - usual)
    assert ceiling.window == pytest.approx(through, rel=0.03)
    assert 0 < ceiling.backlog < through / RTT * QUEUE and ceiling.overflowed
    assert ceiling.usual.rate == pytest.approx(usual)


def test_loss_that_stays_is_the_links_own():
    ceiling = tried(0.2, 0.2, usual=0.02)
    alarm(ceiling, 0.2, rounds=6)
    assert ceiling.window > 1.2 * 200 * PACKET and ceiling.backlog == math.inf
    assert ceiling.usual.rate == pytest.approx(0.2)


@pytest.mark.parametrize("trial_loss", [0.8, 0.3])
def test_a_trial_is_repeated_while_its_loss_is_falling_or_over_half(trial_loss):
    ceiling = tried(0.8, trial_loss, again=True)
    assert ceiling.window < math.inf and ceiling.usual.rate == 0


def test_a_flood_that_sending_less_does_not_cure_is_the_links_own():
    ceiling = tried(0.7, 0.7, again=True)
    for again in (pytest.approx(0.3), None):
        ceiling.begin_trial(PACKET, RTT, Stretch())
        assert ceiling.on_trial_fates(fates(50, 0.7)) and ceiling.end_trial() == again
    assert (ceiling.window, ceiling.usual.rate) == (math.inf, pytest.approx(0.7))


def test_the_ceiling_of_a_single_flood_is_soon_forgotten():
    ceiling = tried(0.9, 0)
    alarm(ceiling, 0, rounds=19)
    assert ceiling.window == math.inf


def test_a_queue_far_short_of_the_longest_seen_has_room():
    ceiling = Ceiling()
    queues = [0.005, 0.03, 0.025, 0.005]
    rooms = [ceiling.has_room(Stretch(shortest_queue=queue, longest_queue=queue), 0.001) for queue in queues]
    assert rooms == [False, False, False, True]


def test_a_ceiling_lifts_slowly_at_first_and_is_then_forgotten():
    ceiling = tried(0.15, 0)
    first = ceiling.window
    alarm(ceiling, 0, rounds=3)
    assert first < ceiling.window < 1.01 * first
    alarm(ceiling, 0, rounds=2 * DOUBLING_STEPS)
    assert ceiling.window == math.inf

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


def knowing(usual, packets=2000):
    ceiling = Ceiling()
    ceiling.learn(fates(packets, usual))
    return ceiling


def tried(loss, trial_loss, usual=0.0, *, again=False, ceiling=None):
    ceiling = ceiling or knowing(usual)
    rate = alarm(ceiling, loss)
    ceiling.begin_trial(rate, RTT, round_with(loss))
    assert ceiling.window < rate * RTT / (1 - usual)
    assert any(ceiling.on_trial_fates(fates(50, trial_loss)) for _ in range(10))
    assert bool(ceiling.end_trial()) == again
    return ceiling


@pytest.mark.parametrize("usual", [0, 0.02, 0.2])
def test_the_usual_loss_raises_no_alarm(usual):
    assert alarm(knowing(usual), usual + 0.003, rounds=100) is None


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


def test_a_short_trial_that_is_no_better_counts_together_with_the_loss_before_it():
    ceiling = knowing(0.1)
    ceiling.begin_trial(alarm(ceiling, 0.2), RTT, round_with(0.2))
    assert ceiling.on_trial_fates(fates(25, 0.24)) and ceiling.end_trial() is None
    assert not ceiling.overflowed and ceiling.usual.rate == pytest.approx(0.2, abs=0.01)


def test_a_slow_links_trial_ends_in_seconds_even_if_it_cannot_tell_yet():
    ceiling = knowing(0.02)
    ceiling.begin_trial(alarm(ceiling, 0.07, rounds=20), RTT, round_with(0.07))
    assert not ceiling.on_trial_fates(fates(30, 0.03), lasted=1)
    assert ceiling.on_trial_fates(fates(30, 0.03), lasted=2.5)


def test_loss_that_comes_in_long_runs_during_a_trial_is_the_links_own():
    ceiling = Ceiling()
    ceiling.begin_trial(alarm(ceiling, 0.8), RTT, round_with(0.8))
    assert ceiling.on_trial_fates(Tally(100, 30, 4)) and ceiling.end_trial() is None
    assert ceiling.usual.rate == pytest.approx(0.3)


@pytest.mark.parametrize("packets", [20, 2000])
def test_a_usual_loss_that_is_too_high_comes_down_without_a_trial(packets):
    ceiling = knowing(0.4, packets)
    assert alarm(ceiling, 0.1) is None
    assert ceiling.usual.rate == pytest.approx(0.1)


def test_heavy_loss_raises_the_alarm_however_long_its_runs_are():
    ceiling, lossy = knowing(0), round_with(0)
    lossy.fates = Tally(2000, 600, 2)
    assert any(ceiling.on_round(lossy, yielding=False) for _ in range(20))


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


@pytest.mark.parametrize("loss", [0.15, 0.9])
def test_a_ceiling_that_was_met_once_is_soon_forgotten(loss):
    ceiling = tried(loss, 0)
    alarm(ceiling, 0, rounds=19)
    assert ceiling.window == math.inf


def test_a_queue_far_short_of_the_longest_seen_has_room():
    ceiling = Ceiling()
    queues = [0.005, 0.03, 0.025, 0.005]
    rooms = [ceiling.has_room(Stretch(shortest_queue=queue, longest_queue=queue), 0.001) for queue in queues]
    assert rooms == [False, False, False, True]


def test_a_ceiling_that_was_met_twice_lifts_slowly_at_first_and_is_then_forgotten():
    ceiling = tried(0.2, 0, ceiling=tried(0.1, 0))
    first = ceiling.window
    alarm(ceiling, 0, rounds=3)
    assert first < ceiling.window < 1.01 * first
    alarm(ceiling, 0, rounds=2 * DOUBLING_STEPS)
    assert ceiling.window == math.inf

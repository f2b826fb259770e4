import pytest

from tcpnc_udp.control.contest import BETA, RECLAIM_CUTS, RECLAIM_GROWTH, Contest
from tcpnc_udp.control.units import PACKET

WINDOW = 100 * PACKET


def test_it_reclaims_quickly_until_it_has_met_loss():
    contest = Contest(WINDOW, 0)
    contest.on_round(0.03, 0.02, 1, 0.1)
    assert contest.window == RECLAIM_GROWTH * WINDOW
    for cut in range(1, RECLAIM_CUTS + 1):
        contest.on_loss(cut - 0.1, cut)
    before = contest.window
    contest.on_round(0.03, 0.02, 1, RECLAIM_CUTS + 0.1)
    assert before < contest.window < 1.05 * before


def test_the_losses_of_one_flight_cut_the_window_once():
    contest = Contest(WINDOW, 0)
    for sent_at in (0.5, 0.55, 0.6):
        contest.on_loss(sent_at, sent_at + 0.2)
    assert contest.window == pytest.approx(BETA * WINDOW)


@pytest.mark.parametrize(("share", "queue"), [(1, 0.12), (0.5, 0.08)])
def test_it_gives_up_what_is_far_beyond_the_rivals_backlog(share, queue):
    contest = Contest(WINDOW, 0)
    for second in range(100):
        contest.on_round(queue, 0.02, share, second)
    assert contest.window < WINDOW

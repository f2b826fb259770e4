"""The window of a connection through a relay, against a modelled leg."""

from collections import deque

import pytest

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.protocol.backlog import CUSHION_WINDOWS, BacklogGauge, BacklogWindow

STEP = 0.001


def simulate(rate_at, rtt, seconds, bunch=STEP):
    """A leg behind one that delivers in bunches. Gives its use and its mean backlog in seconds, in the last half."""
    window, gauge = BacklogWindow(RttEstimate(rtt)), BacklogGauge()
    coming, backlog, acks, reports = deque(), deque(), deque(), deque()
    in_flight = held = used = offered = waited = 0
    for step in range(int(seconds / STEP)):
        now = step * STEP
        while acks and acks[0][0] <= now:
            _, sent_at, size = acks.popleft()
            in_flight -= size
            window.on_feedback(Feedback(now, sent_at, now - sent_at, now, size, in_flight))
        while reports and reports[0][0] <= now:
            window.on_excess(reports.popleft()[1], now)
        if (room := int(window.flight_limit(0)) - in_flight) > 0:
            coming.append([now, room])
            in_flight += room
        while coming and coming[0][0] + rtt / 4 <= now and step % round(bunch / STEP) == 0:
            due = gauge.sample(held, now)
            backlog.append(coming.popleft())
            held += backlog[-1][1]
            if due and (excess := gauge.conclude(held, int(rate_at(now) * rtt / 2), rtt, now)):
                reports.append((now + rtt / 4, excess))
        left = capacity = int(rate_at(now) * STEP)
        while backlog and left:
            size = min(left, backlog[0][1])
            acks.append((now + 3 * rtt / 4, backlog[0][0], size))
            backlog[0][1] -= size
            left, held = left - size, held - size
            if not backlog[0][1]:
                backlog.popleft()
        if now >= seconds / 2:
            used, offered, waited = used + capacity - left, offered + capacity, waited + held * STEP
    return used / offered, waited / (offered / (seconds / 2)) / (seconds / 2)


@pytest.mark.parametrize("rate", [100e3, 2.5e6, 25e6])
@pytest.mark.parametrize("rtt", [0.02, 0.3])
def test_a_leg_is_kept_busy_with_a_short_backlog(rate, rtt):
    use, backlog = simulate(lambda _: rate, rtt, 30)
    cushion = CUSHION_WINDOWS * rtt / 2  # which is meant to stand
    assert use > 0.97 and backlog - cushion < 0.15


def test_waiting_for_repairs_is_not_taken_for_a_queue():
    use, _ = simulate(lambda _: 2.5e6, 0.08, 20, bunch=0.2)
    assert use > 0.97


@pytest.mark.parametrize("factor", [0.2, 5])
def test_the_window_follows_a_change_of_rate(factor):
    use, backlog = simulate(lambda now: 1e6 * (factor if now > 5 else 1), 0.08, 20)
    assert use > 0.97 and backlog < 0.25

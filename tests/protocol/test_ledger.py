import pytest

from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, Ledger
from tcpnc_udp.wire.frames import Ack

RTT, STEP = 0.1, 0.001


@pytest.fixture
def ledger():
    ledger = Ledger()
    for serial in range(20):
        ledger.record([bytes(100)], [serial], serial * STEP)
    return ledger


def acknowledge(ledger, arrivals, *, span=None, now=None, delay=0.0):
    largest, latest = max(arrivals), arrivals[-1]
    span = span or largest + 1
    missing = sum(1 << back for back in range(span) if largest - back not in arrivals)
    ack = Ack(0, 0, 0, 0, largest, latest, [-1, *arrivals][-2], 0, delay, span, missing)
    now = now or largest * STEP + RTT + delay
    return ledger.on_ack(ack, RttEstimate(RTT), now), ledger.settle(now)


def test_gaps_are_losses_and_are_counted_in_runs(ledger):
    _, settlement = acknowledge(ledger, [0, 3, 4, 6])
    assert (settlement.lost, settlement.fates) == ([1, 2, 5], Tally(7, 3, 2))
    assert ledger.in_flight == 13 * (100 + FRAME_OVERHEAD)


def test_what_no_ack_describes_is_repaired_and_not_counted_as_loss(ledger):
    _, settlement = acknowledge(ledger, list(range(10)), span=4)
    assert (settlement.lost, settlement.fates) == (list(range(6)), Tally(4, 0, 0))


def test_thinned_and_delayed_acks_do_not_read_as_queueing(ledger):
    feedback, _ = acknowledge(ledger, list(range(16)), delay=0.02)
    assert feedback.rtt == pytest.approx(RTT)


def test_once_reordering_is_seen_a_gap_gets_time_to_fill(ledger):
    assert acknowledge(ledger, [0, 5])[1].lost == [1, 2, 3, 4]
    acknowledge(ledger, [0, 5, 1, 2, 3, 4])
    arrivals = [*range(7), 9]
    assert acknowledge(ledger, arrivals)[1].lost == []
    assert acknowledge(ledger, [*arrivals, 7])[1].lost == []
    assert ledger.settle(ledger.settle_at()).lost == [8]


def test_overdue_transmissions_are_the_old_ones_after_the_largest(ledger):
    acknowledge(ledger, [0, 1, 4])
    assert ledger.overdue(7.5 * STEP) == range(5, 8)
    assert not ledger.overdue(2 * STEP)


def test_a_sample_that_includes_the_wait_behind_a_loss_says_so(ledger):
    assert not acknowledge(ledger, [0, 1])[0].after_loss
    feedback, _ = acknowledge(ledger, [0, 1, 4])
    assert feedback.after_loss
    assert feedback.rtt == pytest.approx(RTT + 2 * STEP)

import pytest

from tcpnc_udp.control.drains import STUBBORN_ROUNDS, Drains

TARGET, BASE = 0.007, 0.04


def due_at(drains, base=BASE, reserve=0.0, packet_time=0.001):
    return next(t / 100 for t in range(9999) if drains.is_due(t / 100, base, reserve, packet_time))


def leaving(queues):
    """The drains, and how much longer they have found the route to be."""
    drains, route = Drains(0), 0
    for number, queue in enumerate(queues, 1):
        drains.begin(2 * number)
        route += drains.end(queue, TARGET, 0, 2 * number)
    return drains, route


def test_flows_that_start_apart_drain_at_the_same_times():
    assert due_at(Drains(0.1)) == due_at(Drains(1.3)) == 2
    assert due_at(Drains(1.9)) == due_at(Drains(2.5)) == 4


@pytest.mark.parametrize("figure", [{"base": 0.7}, {"reserve": 0.04}, {"packet_time": 0.19}])
def test_long_slow_and_uneven_links_drain_less_often_on_the_same_grid(figure):
    assert due_at(Drains(0.1), **figure) == 8


def test_an_uneven_link_whose_queue_runs_empty_needs_no_drain():
    drains = Drains(0)
    drains.on_round(0, 0.05, 1.8, uneven=True)
    assert due_at(drains) == 4


def test_the_same_delay_after_three_drains_is_a_longer_route():
    drains, route = leaving([0, 0.03, 0.0302, 0.0301])
    assert route == pytest.approx(0.03)
    assert not drains.contested and drains.foreign < 0.001


def test_a_queue_that_remains_and_changes_is_a_rival_until_three_drains_find_none():
    assert not leaving([0, 0.02])[0].contested
    assert leaving([0.02, 0.03])[0].contested
    assert leaving([0.02, 0.03, 0, 0])[0].contested
    assert not leaving([0.02, 0.03, 0, 0, 0])[0].contested


@pytest.mark.parametrize(("left", "foreign"), [(0.05, 0.05), (0.04, 0)])
def test_a_stubborn_queue_brings_one_early_drain_which_counts_only_if_the_delay_does_not_move(left, foreign):
    drains = Drains(0)
    for expected in (0, 2):
        for _ in range(STUBBORN_ROUNDS):
            drains.on_round(0.05, TARGET, 0, uneven=False)
        assert due_at(drains) == expected
        if not expected:
            drains.begin(0)
            drains.end(left, TARGET, 0, 0)
    assert drains.foreign == foreign


@pytest.mark.parametrize(("queues", "due"), [((0.05, 0.05, 0.05, 0.05), 0), ((0.05, 0.07, 0.05, 0.07), 2)])
def test_on_an_uneven_link_a_queue_just_above_the_target_is_stubborn_only_if_it_does_not_move(queues, due):
    drains = Drains(0)
    for queue in queues:
        drains.on_round(queue, 0.04, 0, uneven=True)
    assert due_at(drains) == due


def test_a_queue_shorter_than_the_target_is_a_rival_only_after_three_drains():
    assert not leaving([0, 0.005, 0.03])[0].contested
    assert leaving([0.005, 0.03, 0.005])[0].contested


@pytest.mark.parametrize(("first", "due"), [(0.01, 7.3), (0, 6)])
def test_a_flow_whose_drains_left_a_queue_twice_joins_another_flows_dip(first, due):
    drains, _ = leaving([first, 0.01])
    drains.on_sample(0.02, TARGET, 4.5)
    drains.on_sample(0.01, TARGET, 5.3)
    assert due_at(drains) == pytest.approx(due, abs=0.02)

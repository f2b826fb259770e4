from tcpnc_udp.control.phase import TRANSITIONS, Event, Phase, after


def reachable(start):
    found = {start}
    for _ in Phase:
        found |= {after(phase, event) for phase in found for event in Event}
    return found


def test_a_life_in_phases():
    story = [
        (Event.QUEUE_STOOD, Phase.STEADY),
        (Event.LOSS_ROSE, Phase.TRIAL),
        (Event.TRIAL_ENDED, Phase.STEADY),
        (Event.DRAIN_DUE, Phase.DRAIN),
        (Event.FOUND_RIVAL, Phase.CONTEST),
        (Event.DRAIN_DUE, Phase.DRAIN),
        (Event.FOUND_ALONE, Phase.STEADY),
    ]
    phase = Phase.START
    assert [phase := after(phase, event) for event, _ in story] == [expected for _, expected in story]


def test_every_phase_is_reached_and_none_is_a_trap():
    assert reachable(Phase.START) == set(Phase)
    assert all(reachable(phase) == set(Phase) - {Phase.START} for phase in Phase if phase is not Phase.START)


def test_every_event_is_used_and_every_transition_moves():
    assert {event for _, event in TRANSITIONS} == set(Event)
    assert all(before is not then for (before, _), then in TRANSITIONS.items())


def test_no_drain_interrupts_a_start_or_a_trial():
    assert after(Phase.START, Event.DRAIN_DUE) is Phase.START
    assert after(Phase.TRIAL, Event.DRAIN_DUE) is Phase.TRIAL


def test_a_contest_is_entered_and_left_only_by_a_drain():
    assert {before for (before, _), then in TRANSITIONS.items() if then is Phase.CONTEST} == {Phase.DRAIN}
    assert {then for (before, _), then in TRANSITIONS.items() if before is Phase.CONTEST} == {Phase.DRAIN}

"""What the default mode is doing, and the only ways in which that changes."""

from enum import Enum, StrEnum, auto


class Phase(StrEnum):
    START = auto()  # multiplies the window until the path is full
    STEADY = auto()  # keeps the target's worth of its own packets in the bottleneck's queue
    DRAIN = auto()  # takes them out for a round, to see what delay remains
    TRIAL = auto()  # sends less than was getting through, to see what loss remains
    CONTEST = auto()  # holds a share against a flow that keeps the queue full


class Event(Enum):
    QUEUE_STOOD = auto()
    LOSS_ROSE = auto()
    TRIAL_ENDED = auto()
    DRAIN_DUE = auto()
    FOUND_ALONE = auto()
    FOUND_RIVAL = auto()


TRANSITIONS = {
    (Phase.START, Event.QUEUE_STOOD): Phase.STEADY,
    (Phase.START, Event.LOSS_ROSE): Phase.TRIAL,
    (Phase.STEADY, Event.LOSS_ROSE): Phase.TRIAL,
    (Phase.STEADY, Event.DRAIN_DUE): Phase.DRAIN,
    (Phase.TRIAL, Event.TRIAL_ENDED): Phase.STEADY,
    (Phase.DRAIN, Event.LOSS_ROSE): Phase.TRIAL,
    (Phase.DRAIN, Event.FOUND_ALONE): Phase.STEADY,
    (Phase.DRAIN, Event.FOUND_RIVAL): Phase.CONTEST,
    (Phase.CONTEST, Event.DRAIN_DUE): Phase.DRAIN,
}


def after(phase: Phase, event: Event) -> Phase:
    """An event that the table does not list for a phase leaves it as it is."""
    return TRANSITIONS.get((phase, event), phase)

"""Whether a path is of use, judged by the data that it delivers. Answering pings is not enough.

A path is *failing* once it has wasted PATIENCE in one of these ways:

    losing    less than a fifth of its data arrives
    stuck     the peer gets no further, and nothing arrives that is as large as what is lost
    behind    data waits for it, and it falls that far behind a path of LEAST_RATE. The slower it is, the sooner
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tcpnc_udp.control.rtt import RttEstimate

PATIENCE, PATIENCE_RTTS = 2.5, 4  # seconds or round trips, whichever is longer
LEAST_RATE = 4000  # bytes a second, so 32 kbit/s
LEAST_SHARE = 0.2
SHARE_OF_CAP = 0.25  # the least rate of a path that is capped to little more
BLANK_LOOKS = 3  # that find new losses and still no arrival; that is enough where an equal path can take over
RELAPSE = 30.0  # seconds after a trial within which failing again doubles the next one
MAX_DOUBLINGS = 3


def least_rate(max_rate: float | None) -> float:
    """Bytes a second, for a cap in bits a second."""
    return min(LEAST_RATE, SHARE_OF_CAP * (max_rate or math.inf) / 8)


@dataclass(slots=True)
class Delivered:
    """Data by its fate: its bytes on the link, and its longest frame."""

    arrived: float = 0.0
    lost: float = 0.0
    longest_arrived: int = 0
    longest_lost: int = 0

    def add(self, more: "Delivered") -> None:
        self.arrived += more.arrived
        self.lost += more.lost
        self.longest_arrived = max(self.longest_arrived, more.longest_arrived)
        self.longest_lost = max(self.longest_lost, more.longest_lost)


class Look(NamedTuple):
    """What a path did with its data in a short time."""

    seconds: float
    delivered: Delivered
    backlog: bool  # data waits for this path, here or in a queue on the way
    unanswered: bool  # it has data in flight
    progress_at: float  # when the peer last got further


class Health:
    """It outlasts a path that is replaced, since the link is the same."""

    _total: Delivered  # these three count from when the path last did its job
    _seconds: float
    _blank_looks: int

    def __init__(self) -> None:
        self.failing = False
        self.doublings = 0  # of the next trial
        self._passed_at = -math.inf
        self._start_afresh()

    def judge(self, look: Look, rate: float, rtt: RttEstimate, now: float, *, replaceable: bool) -> None:
        """`rate` is the least rate. `replaceable`: a path that is no backup would take over."""
        total = self._total
        total.add(look.delivered)
        self._seconds += look.seconds
        self._blank_looks = 0 if total.arrived else self._blank_looks + (look.delivered.lost > 0)
        losing = total.arrived < LEAST_SHARE * (total.arrived + total.lost)
        stuck = total.longest_lost > total.longest_arrived and look.progress_at <= now - self._seconds
        waited_for = look.backlog or (look.unanswered and not total.arrived)
        seconds_behind = self._seconds - total.arrived / rate if waited_for else 0
        if not (losing or stuck or seconds_behind > 0):
            self._start_afresh()
            return
        # A repair has to wait in the path's queue, but the long queue of a slow path is no excuse for its rate.
        in_vain = (losing or stuck) and self._seconds >= max(PATIENCE, PATIENCE_RTTS * rtt.smoothed)
        too_slow = seconds_behind >= max(PATIENCE, PATIENCE_RTTS * rtt.min_rtt)
        if in_vain or too_slow or (replaceable and self._blank_looks >= BLANK_LOOKS):
            self.fail(now)

    def fail(self, now: float) -> None:
        relapsed = now < self._passed_at + RELAPSE
        self.failing, self.doublings = True, min(self.doublings + 1, MAX_DOUBLINGS) if relapsed else 0

    def pass_trial(self, now: float) -> None:
        self.failing, self._passed_at = False, now
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._total, self._seconds, self._blank_looks = Delivered(), 0.0, 0

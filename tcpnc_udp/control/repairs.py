"""When to send *spares*: combinations that go out before any loss is known to need them.

A spare saves a round trip if it is needed, and wastes a transmission if not. So a sender with room sends
many, to cover everything in flight. A sender that fills the link covers only its retransmissions, where
a few spares spare the stream a third and fourth round trip.
"""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass

from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.tuning import MAX_LOSS

SPAN = 256  # packets in a spare; the cost of coding grows with it, the waste shrinks
HORIZON = 0.04  # seconds within which a loss should be made good when there is room; less on a short path
MIN_RTT = 0.004  # below this a retransmission is as quick as a spare
SIGMAS = 1.7
CUSHION = 1.3  # spares; the count of losses has a longer tail than the normal curve
FULL_CUSHION_LOSS = 0.02  # runs for each packet; rarer ones earn less of it
SILENT_PACKETS = 2  # overdue in a row: a run of losses is under way, in one direction or the other
RUN_AHEAD = 2.25  # mean lengths for which that run may yet go on
WASTE = 0.005  # of a full link, spent on spares that may not be needed

Window = tuple[int, int]  # first packet, and one past the last


def spares_needed(packets: float, loss: Tally, burst: float = 1) -> float:
    """How many spares bring this many packets through, all but about once in a hundred."""
    rate = min(loss.rate, MAX_LOSS)
    spread = SIGMAS * math.sqrt(packets * rate * min(max(burst * (1 - rate), 1), packets))
    return (packets * rate + spread + CUSHION * min(1, rate / loss.burst / FULL_CUSHION_LOSS)) / (1 - rate)


def spares_for_silence(overdue: int, loss: Tally) -> float:
    """How many spares should follow packets whose ACKs are overdue. Waiting for the run to end would take too long."""
    return overdue + RUN_AHEAD * loss.burst if overdue >= SILENT_PACKETS and loss.lost else 0


class Cover:
    """Spares for new packets, planned whenever the sender has room."""

    def __init__(self) -> None:
        self._covered = 0  # the first packet with no spares planned
        self._credit = 0.0  # the fraction of a spare left over
        self._recent = 0.0  # packets within the last horizon
        self._planned_at = -math.inf

    def plan(self, first: int, end: int, loss: Tally, rtt: float, now: float) -> list[Window]:
        """Spares for those of the packets in flight that have none yet.

        Packets that come in a steady stream share their spares. A lone one gets all of its own at once.
        """
        start, self._covered = max(first, self._covered), end
        if start >= end:
            return []
        horizon = min(HORIZON, (HORIZON + rtt) / 2)
        self._recent *= max(0.0, 1 - (now - self._planned_at) / horizon)
        self._planned_at = now
        windows = []
        for stretch in range(start, end, SPAN):
            count = min(SPAN, end - stretch)
            self._recent = min(self._recent + count, SPAN)
            self._credit += count / self._recent * spares_needed(self._recent, loss)
            windows += [(stretch + count - SPAN, stretch + count)] * int(self._credit)
            self._credit %= 1
        return windows


@dataclass(slots=True)
class _Group:
    first: int
    end: int
    due: float
    count: int = 0


class Margin:
    """Spares for retransmissions, pooled so that one spare can stand in for any of a group."""

    def __init__(self) -> None:
        self._groups: dict[int, _Group] = {}  # by block of SPAN packets, oldest first

    def on_resent(self, index: int, now: float, rtt: float, packets_per_rtt: float) -> None:
        # Wait for the block's other losses, which are reported at the pace that it was sent.
        wait = min(rtt / 2, rtt * SPAN / packets_per_rtt)
        group = self._groups.setdefault(index // SPAN, _Group(index, index + 1, now + wait))
        group.first, group.end, group.count = min(group.first, index), max(group.end, index + 1), group.count + 1

    def plan(self, loss: Tally, now: float, packets_per_rtt: float, *, room: bool) -> list[Window]:
        windows = []
        while self._groups:
            block, group = next(iter(self._groups.items()))
            if group.due > now and not room:
                break
            del self._groups[block]
            count = spares_needed(group.count, loss, loss.burst)
            if not room:
                rate = min(loss.rate, MAX_LOSS)
                count = min(count, group.count * rate / (1 - rate) + WASTE * min(SPAN, packets_per_rtt / 2))
            windows += [(group.first, group.end)] * int(count)
        return windows


class Spares:
    """The spares in flight that no loss has claimed yet."""

    def __init__(self) -> None:
        self._unclaimed: deque[tuple[int, int, int]] = deque()  # serial number and window
        self._end = 0

    def add(self, serial: int, first: int, end: int) -> None:
        self._unclaimed.append((serial, first, end))
        self._end = max(self._end, end)

    def count_from(self, serial: int) -> int:
        return len(self._unclaimed) - bisect_left(self._unclaimed, (serial,))

    def forget_through(self, serial: int) -> None:
        while self._unclaimed and self._unclaimed[0][0] <= serial:
            self._unclaimed.popleft()

    def claim(self, index: int) -> int | None:
        """The serial number of the earliest spare that mixes this packet. The search is bounded."""
        if index < self._end:
            for position, (serial, first, end) in zip(range(SPAN), self._unclaimed, strict=False):
                if first <= index < end:
                    del self._unclaimed[position]
                    return serial
        return None

"""A connection's paths, and which of them should carry data.

Invariant: there is always one path at least, and `usable` is never empty.
"""

import math
from collections import Counter
from enum import IntEnum

from tcpnc_udp.protocol.path.path import Path

FORGET_AFTER = 60.0  # seconds for which a lost path is kept while another works
IDLE_AFTER = 1.0  # seconds without data


class Rank(IntEnum):
    """A path is on standby while one of an earlier rank is not lost."""

    REGULAR = 0
    BACKUP = 1
    FAILING = 2


class Paths:
    def __init__(self, first: Path) -> None:
        self.all = [first]  # the usable ones first
        self.usable = [first]  # quickest first
        self.several = False  # asked in every turn, and seldom true
        self.stalled: list[Path] = []  # those whose duties the usable ones take over
        self.lost_slots: set[int] = set()
        self.failing_slots: set[int] = set()  # of paths that deliver next to nothing; Triage keeps it
        self.review_at = math.inf  # when these may change with no word from the peer
        self.retired_bytes_sent, self.retired_bytes_received = Counter[int](), Counter[int]()  # by slot
        self.retired_arrivals = 0

    @property
    def main(self) -> Path:
        """The one that stands for the connection. Unlike the quickest, it seldom changes."""
        if not self.several:
            return self.all[0]
        return min(self.all, key=lambda path: (path.via.slot in self.lost_slots, self._rank(path), path.via.slot))

    @property
    def all_lost(self) -> bool:
        return len(self.lost_slots) == len(self.all)

    def longest_rtt(self) -> float:
        return max(path.rtt.smoothed for path in self.usable)

    def in_slot(self, slot: int) -> Path | None:
        return next((path for path in self.all if path.via.slot == slot), None)

    def with_id(self, name: bytes) -> Path | None:
        return next((path for path in self.all if path.id == name), None)

    def is_working(self, path: Path) -> bool:
        return path in self.usable and path.via.slot not in self.lost_slots

    def on_standby(self, path: Path) -> bool:
        return self.several and (rank := self._rank(path)) is not Rank.REGULAR and rank > self.best_rank()

    def is_idle(self, path: Path) -> bool:
        """On standby in both directions. The peer judges its own, and may be sending by a backup."""
        last_heard_at = max(other.contact.heard_at for other in self.all)
        return self.on_standby(path) and path.brought_data_at < last_heard_at - IDLE_AFTER

    def best_rank(self, without: Path | None = None) -> Rank:
        """Among the paths that are not lost."""
        answering = (path for path in self.all if path is not without and path.via.slot not in self.lost_slots)
        return min(map(self._rank, answering), default=Rank.FAILING)

    def add(self, path: Path, now: float) -> None:
        self.all, self.several = [*self.all, path], True
        self.review(now)

    def remove(self, path: Path, now: float) -> None:
        rest = [other for other in self.all if other is not path]
        self._use(rest, rest, [])
        self.several = len(rest) > 1
        self.retired_bytes_sent[path.via.slot] += path.wire_bytes_sent
        self.retired_bytes_received[path.via.slot] += path.wire_bytes_received
        self.retired_arrivals += path.acknowledger.arrivals.largest + 1
        self.review(now)

    def forsaken(self, now: float) -> list[Path]:
        if self.all_lost:
            return []
        lost = (path for path in self.all if path.via.slot in self.lost_slots)
        return [path for path in lost if now >= path.contact.waiting_since + FORGET_AFTER]

    def review(self, now: float) -> None:
        """Sort the paths by how they have been answering."""
        if not self.several:
            path = self.all[0]
            self.lost_slots = {path.via.slot} if now >= path.contact.lost_at(path.governor, now) else set()
            return
        stages = {path: path.stages(now) for path in self.all}
        self.lost_slots = {path.via.slot for path in self.all if now >= stages[path].lost_at}
        ranked = sorted(self.all, key=lambda path: path.expected_rtt(now))
        stalled = [path for path in ranked if now >= min(stages[path].stalled_at, stages[path].lost_at)]
        wanted = [path for path in ranked if not self.on_standby(path)]
        working = [path for path in wanted if path not in stalled]
        given_up = [path for path in ranked if path not in wanted and path.via.slot in self.failing_slots]
        self._use(ranked, working or wanted, list(dict.fromkeys(stalled + given_up)) if working else given_up)

    def watch(self, now: float) -> None:
        """Call after sending. Sets when the next review is due."""
        self.review_at = math.inf
        for path in self.all:
            if path.via.slot not in self.lost_slots:
                self.review_at = min(self.review_at, path.contact.lost_at(path.governor, now))
                for moment in path.stages(now) if self.several else ():
                    if now < moment < self.review_at:
                        self.review_at = moment

    def _rank(self, path: Path) -> Rank:
        if path.via.slot in self.failing_slots:
            return Rank.FAILING
        return Rank.BACKUP if path.via.backup else Rank.REGULAR

    def _use(self, ranked: list[Path], usable: list[Path], stalled: list[Path]) -> None:
        self.all, self.usable, self.stalled = usable + [path for path in ranked if path not in usable], usable, stalled
        for path in usable:  # they may share a bottleneck, where together they must claim what one flow does
            path.governor.share = 1 / len(usable)

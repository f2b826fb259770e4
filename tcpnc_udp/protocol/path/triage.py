"""Finds the paths that are failing, and puts each on trial until it is of use again.

Each end judges only the direction in which it sends, so the peer takes no part but to answer probes.
"""

import math
from collections import defaultdict

from tcpnc_udp.protocol.path.health import Delivered, Health, Look, least_rate
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths, Rank
from tcpnc_udp.protocol.path.trial import Trial
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.protection import MIN_DATAGRAM

LOOK = 0.25  # seconds between looks, while there is data to send
LONG_QUEUE = 1.0  # seconds
IDLE_AFTER = 15.0  # seconds with nothing to send


class Triage:
    def __init__(self, sender: Sender, paths: Paths) -> None:
        self._sender, self._paths = sender, paths
        self._health: dict[int, Health] = defaultdict(Health)  # by slot
        self._trials: dict[int, Trial] = {}
        self._looked_at = -math.inf
        self._idle = True

    def deadline(self) -> float:
        deadline = self._looked_at + LOOK if self._paths.several and self._busy else math.inf
        return min(deadline, *map(self._probe_at, self._paths.all)) if self._paths.failing_slots else deadline

    def poll(self, now: float) -> None:
        paths = self._paths
        if paths.several and now >= self._looked_at + LOOK and self._busy:
            self._looked_at = now
            for path in paths.all:
                self._look_at(path, now)
        if paths.failing_slots:
            self._idle = now >= self._looked_at + IDLE_AFTER
            self._run_trials(now)

    @property
    def _busy(self) -> bool:
        return self._sender.outstanding > 0 or self._sender.ready

    def _look_at(self, path: Path, now: float) -> None:
        paths, slot = self._paths, path.via.slot
        health, delivered, path.delivered = self._health[slot], path.delivered, Delivered()
        if health.failing or paths.on_standby(path):
            return
        others = paths.best_rank(without=path)
        if slot not in paths.lost_slots:
            rate = least_rate(path.max_rate)
            look = self._look(path, delivered, rate, now)
            health.judge(look, rate, path.rtt, now, replaceable=others is Rank.REGULAR)
        elif others is Rank.BACKUP and not path.via.backup and path.contact.silent(now):
            health.fail(now)  # one stray answer must not take the data from the backup again
        if health.failing:
            paths.failing_slots.add(slot)

    def _look(self, path: Path, delivered: Delivered, rate: float, now: float) -> Look:
        sender = self._sender
        unanswered = path.ledger.in_flight >= MIN_DATAGRAM  # more than pings
        # Less than this may have been written just now, by an application that needs less than the least rate.
        piled_up = sender.ready and sender.has_more_than(int(rate * LOOK))
        queued = now > path.contact.oldest + path.rtt.min_rtt + LONG_QUEUE
        backlog = (piled_up and path is self._paths.usable[0]) or (unanswered and (piled_up or queued))
        return Look(LOOK, delivered, backlog, unanswered, sender.progress_at)

    def _run_trials(self, now: float) -> None:
        paths = self._paths
        backups_rest = paths.best_rank() is Rank.REGULAR
        for slot in list(paths.failing_slots):
            path, health = paths.in_slot(slot), self._health[slot]
            if path is None:
                continue
            if slot not in self._trials:
                self._trials[slot] = Trial(least_rate(path.max_rate), health.doublings, now)
            path.trial = self._trials[slot]  # it goes on even if the path has been replaced
            if path.trial.passed or (path.via.backup and backups_rest):  # probes are paid for too
                health.pass_trial(now)
                path.end_trial(now)
                paths.failing_slots.remove(slot)
                del self._trials[slot]
            elif now >= self._probe_at(path):
                path.outbox.append((path.route, path.trial.probe(now)))

    def _probe_at(self, path: Path) -> float:
        """A lost path has only its pings. On one that carries data for want of a better, probes would crowd it out."""
        if path.trial is None or path.via.slot in self._paths.lost_slots:
            return math.inf
        return path.trial.probe_at(sparing=self._idle or not self._paths.on_standby(path))

"""Keeps a path for each via of a client's connection, for as long as that lives.

A via whose path is missing or lost is dialled in rounds. Each round has new sockets, so a new flow for any
firewall, and a handshake to every address that the server's name now has.
"""

import asyncio
import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field

from tcpnc_udp.aio.dialing.endpoint import Attempt, DialingEndpoint
from tcpnc_udp.aio.links.vias import Footing, Vias
from tcpnc_udp.aio.sockets.addresses import Address, Target, resolve
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.sleep import SleepWatch
from tcpnc_udp.aio.timing.timer import Timer
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.protocol.dialer import Joiner
from tcpnc_udp.protocol.route import Via

TICK = 0.5  # seconds between looks at the interfaces, or at a search
ROUND = 2.0  # seconds, or four round trips if that is longer
# While another path works, the pause between rounds doubles from TICK up to these.
MAX_PAUSE = 8.0
MAX_BACKUP_PAUSE = 60.0
MAX_LOOKUPS = 3  # one that was sent on a network which has gone may hang for long

logger = logging.getLogger("tcpnc_udp")


@dataclass
class _Search:
    footing: Footing
    attempts: dict[Address, Attempt | None] = field(default_factory=dict)  # of this round; None if it could not start
    round_ends_at: float = -math.inf
    pause: float = 0.0
    has_worked: bool = False


class Pathfinder:
    def __init__(
        self, endpoint: DialingEndpoint, transport: Transport, target: Target, remotes: list[Address], vias: Vias
    ) -> None:
        self._endpoint, self._transport, self._connection = endpoint, transport, transport.connection
        self._target, self._remotes, self._vias = target, remotes, vias
        self._searches: dict[Via, _Search] = {}
        self._lost: set[int] = set()
        self._lookups: set[asyncio.Task[None]] = set()
        self._look_up_at = -math.inf
        self._on_backups = False
        self._sleep_watch = SleepWatch.acquire()
        self._sleep_watch.on_waking.add(self._on_waking)
        self._timer = Timer(self._review)
        self._timer.soon()
        endpoint.on_turn, endpoint.on_detach = self._on_turn, self._stop

    def _on_turn(self) -> None:
        if self._connection.lost_slots != self._lost:
            self._lost = set(self._connection.lost_slots)
            self._timer.soon()

    def _stop(self) -> None:
        self._timer.close()
        self._sleep_watch.on_waking.remove(self._on_waking)
        self._sleep_watch.release()
        for lookup in self._lookups:
            lookup.cancel()

    def _on_waking(self) -> None:
        self._look_up_at = -math.inf
        self._doubt_paths()
        for search in self._searches.values():
            self._start_afresh(search)
        self._timer.soon()

    def _doubt_paths(self) -> None:
        self._connection.doubt_paths(monotonic())
        self._transport.wake()

    def _review(self) -> None:
        now = monotonic()
        with suppress(OSError):  # out of descriptors, which says nothing about the interfaces
            self._follow(self._vias.survey(self._remotes))
        self._check_backups()
        cut_off = all(self._connection.wants_path(via.slot) for via in self._searches)
        if cut_off or self._vias.chosen:
            self._timer.at(now + TICK)
        for via, search in self._searches.items():
            if self._connection.wants_path(via.slot):
                self._search(via, search, now, cut_off)
            else:
                search.has_worked = True
                self._start_afresh(search)
        if cut_off:
            self._look_up(now)
        self._endpoint.close_spare_sockets()

    def _check_backups(self) -> None:
        """An idle backup is seldom pinged, so whatever ended the other paths may have ended it unnoticed."""
        working = [via for via in self._searches if not self._connection.wants_path(via.slot)]
        before, self._on_backups = self._on_backups, all(via.backup for via in working)
        if working and self._on_backups and not before:
            self._doubt_paths()

    def _follow(self, footings: dict[Via, Footing]) -> None:
        for via, search in list(self._searches.items()):
            if footings.get(via) != search.footing:
                self._look_up_at = -math.inf
                self._start_afresh(self._searches.pop(via))
                if search.footing and not footings.get(via):
                    logger.info("%s no longer leads to the peer", via.name)
                    self._connection.drop_path(via.slot)
                    self._transport.wake()
        for via in footings:
            if via not in self._searches:
                self._searches[via] = _Search(footings[via])

    def _search(self, via: Via, search: _Search, now: float, cut_off: bool) -> None:
        if now >= search.round_ends_at:
            self._end_round(search)
            if not cut_off and now < search.round_ends_at + search.pause:
                return
            if search.pause == 2 * TICK and not (search.has_worked or cut_off):  # two rounds have failed
                level = logging.WARNING if via in self._vias.named else logging.INFO
                logger.log(level, "the peer does not answer via %s; going on without it until it does", via.name)
            search.round_ends_at = now + max(ROUND, 4 * self._transport.statistics().rtt)
            search.pause = min(max(2 * search.pause, TICK), MAX_BACKUP_PAUSE if via.backup else MAX_PAUSE)
        for remote in self._remotes if search.footing else ():
            if search.attempts.get(remote) is None:
                search.attempts[remote] = self._attempt(via, remote, now)

    def _attempt(self, via: Via, remote: Address, now: float) -> Attempt | None:
        try:
            if (binding := self._vias.binding(via, remote)) is None:
                return None
            route = self._endpoint.route(via, binding, remote)
        except OSError as error:
            logger.debug("no path to %s: %s", remote, error)
            return None
        attempt = Attempt(Joiner(self._connection, via, route, now), via, route, self._on_end)
        self._endpoint.begin(attempt)
        return attempt

    def _on_end(self, attempt: Attempt, joined: bool) -> None:
        if joined:
            remote = Address(attempt.route.local.udp.family, attempt.route.peer)
            logger.info("opened a path to %s%s", remote, attempt.via.name and f" via {attempt.via.name}")
            self._timer.soon()

    def _end_round(self, search: _Search) -> None:
        if search.attempts:
            self._endpoint.cancel(filter(None, search.attempts.values()))
            search.attempts = {}

    def _start_afresh(self, search: _Search) -> None:
        self._end_round(search)
        search.round_ends_at, search.pause = -math.inf, 0.0

    def _look_up(self, now: float) -> None:
        """In the background: the addresses that are known do not wait for it."""
        if now >= self._look_up_at and len(self._lookups) < MAX_LOOKUPS:
            self._look_up_at = now + ROUND
            lookup = asyncio.create_task(self._resolve())
            self._lookups.add(lookup)
            lookup.add_done_callback(self._lookups.discard)

    async def _resolve(self) -> None:
        with suppress(OSError):
            in_use = [Address(route.local.udp.family, route.peer) for route in self._connection.routes]
            self._remotes = list(dict.fromkeys([*await resolve(*self._target), *in_use]))
            self._timer.soon()

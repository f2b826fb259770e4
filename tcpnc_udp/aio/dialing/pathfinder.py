"""Keeps a path for each via of a client's connection, for as long as that lives.

A via whose path is missing or lost is dialled in rounds. Each round has new sockets, so a new flow for any
firewall, and a handshake to every address that the server's name now has. It still listens during the next
rounds, since a long link answers only then.
"""

import asyncio
import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field

from tcpnc_udp.aio.dialing.endpoint import Attempt, DialingEndpoint
from tcpnc_udp.aio.links.advice import Advice
from tcpnc_udp.aio.links.names import is_held
from tcpnc_udp.aio.links.vias import Footing, Vias
from tcpnc_udp.aio.sockets.addresses import Address, Target, resolve
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.sleep import SleepWatch
from tcpnc_udp.aio.timing.timer import Timer
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.protocol.dialer import Joiner
from tcpnc_udp.protocol.path.path import Path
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
    attempts: list[Attempt] = field(default_factory=list)  # of this round, and of earlier ones that still listen
    dialled: set[Address] = field(default_factory=set)  # in this round
    round_ends_at: float = -math.inf
    pause: float = 0.0
    has_worked: bool = False


def warn_of_half_a_cap(path: Path) -> None:
    if path.via.max_rate is not None and not path.capped_both_ways:
        logger.warning("the peer's release cannot cap one link, so the cap on %s holds only for sending", path.via.name)


class Pathfinder:
    def __init__(
        self,
        endpoint: DialingEndpoint,
        transport: Transport,
        target: Target,
        remotes: list[Address],
        vias: Vias,
        advice: Advice,
    ) -> None:
        self._endpoint, self._transport, self._connection = endpoint, transport, transport.connection
        self._target, self._remotes, self._vias = target, remotes, vias
        self._searches: dict[str, _Search] = {}  # by the name of the link
        self._advice, self._advise_at = advice, monotonic() + ROUND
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
            self._advise(now)
        self._check_backups()
        working, cut_off = self._working, not self._useful
        if cut_off or self._vias.chosen:
            self._timer.at(now + TICK)
        for name, search in self._searches.items():
            if name in working.values():
                search.has_worked = True
                self._start_afresh(search)
            elif via := self._vias.via(name, working):
                self._search(via, search, now, cut_off)
        if not working:
            self._look_up(now)
        self._endpoint.close_spare_sockets()

    @property
    def _working(self) -> dict[int, str]:
        """The link of each slot whose path answers."""
        vias = [path.via for path in self._connection.paths.all]
        return {via.slot: via.name for via in vias if not self._connection.wants_path(via.slot)}

    @property
    def _useful(self) -> list[str]:
        return [name for slot, name in self._working.items() if slot not in self._connection.paths.failing_slots]

    def _advise(self, now: float) -> None:
        if now >= self._advise_at:
            self._advise_at = now + ROUND
            self._advice.review(self._remotes)

    def _check_backups(self) -> None:
        """An idle backup is seldom pinged, so whatever ended the other paths may have ended it unnoticed."""
        working = self._working.values()
        before, self._on_backups = self._on_backups, all(map(self._vias.is_backup, working))
        if working and self._on_backups and not before:
            self._doubt_paths()

    def _follow(self, footings: dict[str, Footing]) -> None:
        for name, search in list(self._searches.items()):
            if footings.get(name) != search.footing:
                self._look_up_at = -math.inf
                self._start_afresh(self._searches.pop(name))
                self._drop_if_stranded(name, footings.get(name, set()))
        for name, footing in footings.items():
            if name not in self._searches:
                self._searches[name] = _Search(footing)

    def _drop_if_stranded(self, name: str, footing: Footing) -> None:
        """A path cannot go on without its interface, or without the address that its socket has."""
        for path in self._connection.paths.all:
            udp = path.route.local.udp
            same_interface = any(binding.interface == udp.interface for binding, _ in footing)
            if path.via.name == name and not (same_interface and is_held(udp.address[0])):
                logger.info("%s %s", name, "has changed its address" if footing else "no longer leads to the peer")
                self._connection.drop_path(path.via.slot)
                self._transport.wake()

    def _search(self, via: Via, search: _Search, now: float, cut_off: bool) -> None:
        if now >= search.round_ends_at:
            if not cut_off and now < search.round_ends_at + search.pause:
                return
            if search.pause == 2 * TICK and not (search.has_worked or cut_off):  # two rounds have failed
                self._report_silence(via.name, search)
            search.dialled = set()
            search.attempts = [attempt for attempt in search.attempts if attempt in self._endpoint.attempts]
            search.round_ends_at = now + max(ROUND, 4 * self._transport.statistics().rtt)
            search.pause = min(max(2 * search.pause, TICK), MAX_BACKUP_PAUSE if via.backup else MAX_PAUSE)
        for remote in self._remotes if search.footing else ():
            if remote not in search.dialled and (attempt := self._attempt(via, remote, now, search.round_ends_at)):
                search.dialled.add(remote)
                search.attempts.append(attempt)

    def _report_silence(self, name: str, search: _Search) -> None:
        if not search.attempts or self._advice.explains(name):
            return
        error = search.attempts[-1].route.local.udp.send_error
        cause = f" (sending failed: {error.strerror})" if error else ""
        level = logging.WARNING if name in self._vias.named else logging.INFO
        logger.log(level, "the peer does not answer via %s%s; going on without it until it does", name, cause)

    def _attempt(self, via: Via, remote: Address, now: float, until: float) -> Attempt | None:
        try:
            if (binding := self._vias.binding(via.name, remote)) is None:
                return None
            route = self._endpoint.route(via, binding, remote)
        except OSError as error:
            logger.debug("no path to %s: %s", remote, error)
            return None
        attempt = Attempt(Joiner(self._connection, via, route, now, until - now), via, route, self._on_end)
        self._endpoint.begin(attempt)
        return attempt

    def _on_end(self, attempt: Attempt, joined: bool) -> None:
        via = attempt.via
        if joined and (path := self._connection.paths.in_slot(via.slot)):
            remote = Address(attempt.route.local.udp.family, attempt.route.peer)
            logger.info("opened a path to %s%s", remote, via.name and f" via {via.name}")
            if not self._searches[via.name].has_worked:
                warn_of_half_a_cap(path)
            self._timer.soon()

    def _start_afresh(self, search: _Search) -> None:
        if search.attempts:
            self._endpoint.cancel(search.attempts)
            search.attempts = []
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

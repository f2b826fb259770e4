"""Dialling: a handshake from each via to each of a name's addresses, of which only the first to answer is confirmed."""

import asyncio
import errno
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any, TypeVar

from tcpnc_udp.aio.dialing.endpoint import Attempt, DialingEndpoint
from tcpnc_udp.aio.dialing.pathfinder import TICK, Pathfinder, warn_of_half_a_cap
from tcpnc_udp.aio.links.advice import Advice
from tcpnc_udp.aio.links.names import is_present
from tcpnc_udp.aio.links.vias import Footing, Vias
from tcpnc_udp.aio.sockets.addresses import Address, Target, resolve
from tcpnc_udp.aio.sockets.endpoint import unfragmented
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.dialer import Dialer

# RFC 8305's least head start for an address. No ICMP error reaches us, so a dead address always costs this much.
HEAD_START = 0.1
BACKUP_DELAY = 1.0  # with a released server, the first path is the only one
AFTER_REFUSAL = 0.5  # for another of the name's addresses, which may be another server, to accept

AnyProtocol = TypeVar("AnyProtocol", bound=asyncio.BaseProtocol)
LocalAddress = tuple[str | None, int] | None

logger = logging.getLogger("tcpnc_udp")


async def connect(
    protocol_factory: Callable[[], AnyProtocol],
    host: str,
    port: int | str,
    *,
    config: Config,
    family: int = 0,
    local_addr: LocalAddress = None,
    options: Mapping[int, bytes] | None = None,
) -> tuple[Transport, AnyProtocol]:
    race = await _prepare(Target(host, port, family), local_addr, config, options or {})
    endpoint = race.endpoint
    try:
        connection = await race.run()
        protocol = protocol_factory()
        transport = endpoint.attach(connection)
        endpoint.close_spare_sockets()
        if connection.bondable:
            Pathfinder(endpoint, transport, race.target, race.remotes, race.vias, race.advice)
        elif race.vias.chosen:
            used = connection.route.local.udp.name or "the system's route"
            logger.warning("the peer is of a release that takes one path, so only %s is used", used)
        warn_of_half_a_cap(connection.paths.main)
    finally:
        endpoint.release()
    transport.start_or_abort(protocol)
    return transport, protocol


async def probe(
    host: str,
    port: int | str,
    *,
    config: Config,
    family: int = 0,
    local_addr: LocalAddress = None,
    options: Mapping[int, bytes] | None = None,
) -> tuple[Any, ...]:
    """Return the address that answers a handshake. Nothing is sent after it, so the server accepts no connection."""
    race = await _prepare(Target(host, port, family), local_addr, config, options or {})
    try:
        return (await race.run()).route.peer
    finally:
        race.endpoint.release()


async def _prepare(target: Target, local_addr: LocalAddress, config: Config, options: Mapping[int, bytes]) -> "_Race":
    local_host, local_port = local_addr or (None, 0)
    sources = await resolve(local_host, local_port, target.family, passive=True)
    vias = Vias(config, {source.family: source for source in reversed(sources)})
    remotes = await resolve(*target)
    if remotes[0].port == 0:
        raise ValueError("cannot connect to port 0")
    if not (vias.chosen or {source.family for source in sources} & {remote.family for remote in remotes}):
        raise OSError(f"{target.host} has no address in the family of the local address {local_host}")
    return _Race(target, remotes, vias, config, options)


class _Race:
    def __init__(
        self, target: Target, remotes: list[Address], vias: Vias, config: Config, options: Mapping[int, bytes]
    ) -> None:
        self.target, self.remotes, self.vias = target, remotes, vias
        self.advice = Advice(vias, remotes)
        self.endpoint = DialingEndpoint(config)
        self._tried: set[str] = set()
        self._config, self._options = config, options
        self._winner: Connection | None = None
        self._errors: list[OSError] = []
        self._news = asyncio.Event()
        self._give_up_at: float | None = None

    async def run(self) -> Connection:
        links = self.vias.survey(self.remotes)
        began_at = monotonic()
        try:
            for backup in False, True:
                for remote in self.remotes:
                    for name in links:
                        if self.vias.is_backup(name) == backup and not self._over:
                            self._start(name, remote, monotonic())
                    await self._wait(HEAD_START)
                if not backup:
                    await self._wait(BACKUP_DELAY)
            if self.vias.chosen:
                await self._follow_interfaces(links, began_at)
            await self._wait(None)
        finally:
            self.endpoint.cancel(self.endpoint.attempts)
        if self._winner is None:
            raise self._failure()
        return self._winner

    async def _follow_interfaces(self, links: dict[str, Footing], began_at: float) -> None:
        """A link that comes up, or gets another address or a route, joins the race for what is left of it."""
        ends_at = began_at + self._config.connect_timeout
        while not self._over and (self.endpoint.attempts or self._awaits_link) and monotonic() + TICK < ends_at:
            await (self._wait(TICK) if self.endpoint.attempts else asyncio.sleep(TICK))
            before, links = links, self.vias.survey(self.remotes)
            self.advice.review(self.remotes)
            for name, remote in product(links, self.remotes):
                if links[name] and links[name] != before.get(name) and not self._over:
                    self._start(name, remote, began_at)

    @property
    def _awaits_link(self) -> bool:
        if any(isinstance(error, ConnectionError | TimeoutError) for error in self._errors):
            return False
        return (self.vias.automatic and not self._errors) or not all(map(is_present, self.vias.named))

    def _failure(self) -> OSError:
        """An answer says more than silence, and silence more than an address that could not be tried."""
        allowed = "links that are not excluded" if self._config.exclude else "paths in via and backup"
        nowhere = OSError(errno.ENETUNREACH, f"none of the {allowed} leads to {self.target.host}")
        error = max(
            self._errors,
            key=lambda error: (isinstance(error, ConnectionError), isinstance(error, TimeoutError)),
            default=nowhere,
        )
        causes = "; and ".join(self.advice.causes)
        if not causes or isinstance(error, ConnectionError):
            return error
        if not isinstance(error, TimeoutError):
            return OSError(error.errno, f"{nowhere.strerror}: {causes}") if error.errno == errno.ENETUNREACH else error
        return TimeoutError(f"no answer: {causes}") if all(map(self.advice.explains, self._tried)) else error

    @property
    def _over(self) -> bool:
        return self._winner is not None or (self._give_up_at is not None and monotonic() >= self._give_up_at)

    async def _wait(self, seconds: float | None) -> None:
        """Until the time is up, the race is over, or no handshake is left."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self.endpoint.attempts and not self._over:
                    self._news.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(self._give_up_at and self._give_up_at - monotonic()):
                            await self._news.wait()

    def _start(self, name: str, remote: Address, began_at: float) -> None:
        try:
            if (binding := self.vias.binding(name, remote)) is None or (via := self.vias.via(name, {})) is None:
                return
            route = self.endpoint.route(via, binding, remote)
        except OSError as error:
            self._errors.append(error)
            return
        self._tried.add(name)
        config = unfragmented(self._config, self.endpoint.sockets)
        dialer = Dialer(config, route, began_at, options=self._options, via=via)
        self.endpoint.begin(Attempt(dialer, via, route, self._on_end))

    def _on_end(self, attempt: Attempt, connection: Connection | None) -> None:
        self._news.set()
        if (error := attempt.handshake.error) is None:
            self._winner = self._winner or connection
        elif isinstance(error, TimeoutError) and (cause := attempt.route.local.udp.send_error) is not None:
            self._errors.append(TimeoutError(f"{error} (sending failed: {cause.strerror})"))
        else:
            self._errors.append(error)
            if isinstance(error, ConnectionError):
                self._give_up_at = self._give_up_at or monotonic() + AFTER_REFUSAL

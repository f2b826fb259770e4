"""The near end of a tunnel: listens on TCP and keeps a session with `serve`."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tcpnc_udp.aio.client import connect
from tcpnc_udp.aio.links.vias import check_vias
from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.protocol.stream.multiplexer import VERSION
from tcpnc_udp.tunnel import tcp_listener
from tcpnc_udp.tunnel.service import Service
from tcpnc_udp.tunnel.session import Session
from tcpnc_udp.tunnel.splice import Splice
from tcpnc_udp.wire.handshake import OPTION_TUNNEL

# A `serve` that has restarted cannot answer the old session, so silence is the only sign.
# A false alarm costs one handshake.
MIN_SILENCE = 1.0
SILENT_ROUND_TRIPS = 4
MAX_OPENS = 3  # sessions that one stream may try

logger = logging.getLogger("tcpnc_udp.tunnel")


@dataclass
class _Wait:
    since: float
    sessions: list[Session] = field(default_factory=list)  # that it has been opened on


class Forward(Service):
    _listener: tcp_listener.TcpListener

    def __init__(self, remote: tuple[str, int], config: Config, family: int) -> None:
        super().__init__(config)
        self._remote = remote
        self._family = family
        self._session: Session | None = None
        self._waits: dict[Splice, _Wait] = {}
        self._watcher: asyncio.Task[None] | None = None

    async def start(self, host: str | None, port: int) -> None:
        check_vias(self._config)
        self._listener = await tcp_listener.listen(host, port, self._admit)

    @property
    def sockets(self) -> tuple[Any, ...]:
        return tuple(self._listener.sockets)

    def close(self) -> None:
        self._listener.close()
        super().close()

    def _admit(self, sock: socket.socket) -> None:
        splice = self._new_splice()
        self._spawn(self._attach(sock, splice))
        self._waits[splice] = _Wait(monotonic())
        if (session := self._live_session()) is not None:
            self._open(splice, session)
        if self._watcher is None or self._watcher.done():
            self._watcher = self._spawn(self._watch())

    def _open(self, splice: Splice, session: Session) -> None:
        wait = self._waits[splice]
        if wait.sessions:
            wait.sessions[-1].drop(splice)
        wait.sessions.append(session)
        if len(wait.sessions) > MAX_OPENS:
            splice.reset()
        else:
            session.open(splice)

    def _live_session(self) -> Session | None:
        if self._session is not None and self._session.lost.is_set():
            self._session = None
        return self._session

    def _unanswered(self) -> list[Splice]:
        self._waits = {splice: wait for splice, wait in self._waits.items() if splice.link.awaited}
        return list(self._waits)

    async def _watch(self) -> None:
        """For as long as a stream waits for its answer, see to it that there is a session which can give one."""
        while waiting := self._unanswered():
            if (session := self._live_session()) is None:
                await self._replace_session(lambda: False)
            else:
                await self._watch_session(session, waiting)

    async def _watch_session(self, session: Session, waiting: list[Splice]) -> None:
        before = session.transport.statistics()

        def heard() -> bool:
            received = session.transport.statistics().wire_bytes_received
            return received > before.wire_bytes_received and not session.lost.is_set()

        with suppress(TimeoutError):
            async with asyncio.timeout(max(MIN_SILENCE, SILENT_ROUND_TRIPS * before.rtt)):
                await session.lost.wait()
        if not heard() and not set(waiting).isdisjoint(self._unanswered()):
            await self._replace_session(heard)

    async def _replace_session(self, old_one_recovered: Callable[[], bool]) -> None:
        started = monotonic()
        try:
            new = await self._dial()
        except (OSError, ValueError) as error:
            if not old_one_recovered():
                self._give_up(error, started)
            return
        if old_one_recovered():
            new.retire()
            return
        old, self._session = self._live_session(), new
        for splice in self._unanswered():
            self._open(splice, new)
        if old is not None and _has_restarted(old, new):
            logger.warning(
                "serve at %s has restarted; its earlier connections are reset", join_host_port(*self._remote)
            )
            old.transport.abort()
        elif old is not None:
            old.retire()

    async def _dial(self) -> Session:
        transport, session = await connect(
            Session,
            *self._remote,
            config=self._config,
            family=self._family,
            options={OPTION_TUNNEL: bytes([VERSION]), **introduce("forward")},
            vias_may_be_absent=True,
        )
        self._track(transport)
        return session

    def _give_up(self, error: Exception, dial_started: float) -> None:
        logger.warning("no tunnel to %s: %s", join_host_port(*self._remote), error)
        for splice in self._unanswered():
            # One that came during a dial that timed out has not had its full time, and gets another.
            if self._waits[splice].since <= dial_started or not isinstance(error, TimeoutError):
                splice.reset()


def _has_restarted(old: Session, new: Session) -> bool:
    """Whether another process now answers at the same address."""
    instances = {session.transport.peer_options[OPTION_TUNNEL][1:] for session in (old, new)}
    return len(instances) == 2 and old.transport.get_extra_info("peername") == new.transport.get_extra_info("peername")


async def start_forward(
    host: str | None, port: int, *, remote: tuple[str, int], config: Config | None = None, family: int = 0
) -> Service:
    """Listen on a TCP port, and carry each connection to the `serve` at `remote`, which is dialled in `family`."""
    service = Forward(remote, config or Config(), family)
    await service.start(host, port)
    return service

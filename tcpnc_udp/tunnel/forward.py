"""The near end of a tunnel: listens on TCP and keeps a session with `serve`."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from tcpnc_udp.aio.addresses import join_host_port
from tcpnc_udp.aio.client import connect
from tcpnc_udp.aio.clock import monotonic
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.tunnel import tcp
from tcpnc_udp.tunnel.frames import INSTANCE_SIZE, VERSION, announced_version
from tcpnc_udp.tunnel.service import Service
from tcpnc_udp.tunnel.session import Session
from tcpnc_udp.tunnel.stream import Stream
from tcpnc_udp.wire.handshake import OPTION_TUNNEL

BACKLOG = 1024  # a burst beyond the backlog costs its clients a second each
# A `serve` that has restarted cannot answer the old session, so silence is the only sign.
# A false alarm costs one handshake.
MIN_SILENCE = 1.0
SILENT_ROUND_TRIPS = 4
MAX_OPENS = 3  # sessions that one stream may try

logger = logging.getLogger("tcpnc_udp.tunnel")


class _LocalStream(Stream):
    def __init__(self, open_streams: set[Stream], admit: Callable[[Stream], None]) -> None:
        super().__init__(open_streams)
        self._admit = admit

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._admit(self)


@dataclass
class _Wait:
    since: float
    opens: int = 0


class Forward(Service):
    _server: asyncio.Server

    def __init__(self, remote: tuple[str, int], config: Config, family: int) -> None:
        super().__init__(config)
        self._remote = remote
        self._family = family
        self._session: Session | None = None
        self._waits: dict[Stream, _Wait] = {}
        self._watcher: asyncio.Task[None] | None = None

    async def start(self, host: str | None, port: int) -> None:
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: _LocalStream(self._streams, self._admit), host, port, backlog=BACKLOG
            )
        except OSError as error:
            address = join_host_port(host or "*", port)
            raise OSError(error.errno, f"cannot listen on TCP {address}: {tcp.reason(error)}") from None

    @property
    def sockets(self) -> tuple[Any, ...]:
        return tuple(self._server.sockets or ())

    def close(self) -> None:
        self._server.close()
        super().close()

    def _admit(self, stream: Stream) -> None:
        if self._closed.is_set():
            stream.reset()
            return
        self._waits[stream] = _Wait(monotonic())
        if (session := self._live_session()) is not None:
            self._open(stream, session)
        if self._watcher is None or self._watcher.done():
            self._watcher = self._spawn(self._watch())

    def _open(self, stream: Stream, session: Session) -> None:
        stream.leave(tell=True)
        self._waits[stream].opens += 1
        if self._waits[stream].opens > MAX_OPENS:
            stream.reset()
        else:
            session.open(stream)

    def _live_session(self) -> Session | None:
        if self._session is not None and self._session.lost.is_set():
            self._session = None
        return self._session

    def _unanswered(self) -> list[Stream]:
        self._waits = {stream: wait for stream, wait in self._waits.items() if not (stream.answered or stream.over)}
        return list(self._waits)

    async def _watch(self) -> None:
        """For as long as a stream waits for its answer, see to it that there is a session which can give one."""
        while waiting := self._unanswered():
            if (session := self._live_session()) is None:
                await self._replace_session(lambda: False)
            else:
                await self._watch_session(session, waiting)

    async def _watch_session(self, session: Session, waiting: list[Stream]) -> None:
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
        for stream in self._unanswered():
            self._open(stream, new)
        if old is not None and _has_restarted(old, new):
            logger.warning(
                "serve at %s has restarted; its earlier connections are reset", join_host_port(*self._remote)
            )
            old.transport.abort()
        elif old is not None:
            old.retire()

    async def _dial(self) -> Session:
        transport, session = await connect(
            lambda: Session(self._config),
            *self._remote,
            config=self._config,
            family=self._family,
            options={OPTION_TUNNEL: bytes([VERSION]), **introduce("forward")},
        )
        if announced_version(transport.peer_options.get(OPTION_TUNNEL)) < VERSION:
            transport.abort()
            raise ConnectionRefusedError("what listens there is not `tcpnc serve`")
        self._track(transport)
        return session

    def _give_up(self, error: Exception, dial_started: float) -> None:
        logger.warning("no tunnel to %s: %s", join_host_port(*self._remote), error)
        for stream in self._unanswered():
            # One that came during a dial that timed out has not had its full time, and gets another.
            if self._waits[stream].since <= dial_started or not isinstance(error, TimeoutError):
                stream.reset()


def _has_restarted(old: Session, new: Session) -> bool:
    """Whether another process now answers at the same address."""
    instances = {session.transport.peer_options[OPTION_TUNNEL][1 : 1 + INSTANCE_SIZE] for session in (old, new)}
    return len(instances) == 2 and old.transport.get_extra_info("peername") == new.transport.get_extra_info("peername")


async def start_forward(
    host: str | None, port: int, *, remote: tuple[str, int], config: Config | None = None, family: int = 0
) -> Service:
    """Listen on a TCP port, and carry each connection to the `serve` at `remote`, which is dialled in `family`."""
    service = Forward(remote, config or Config(), family)
    await service.start(host, port)
    return service

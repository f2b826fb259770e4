"""From the far end's offer to streams that are ready, and watched for as long as they are in use."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeVar

from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.cli.commands.ssh.plan import Plan
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.failures import failing_as
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first
from tcpnc_udp.remote import near
from tcpnc_udp.remote.channels import Channels, StandardStreams
from tcpnc_udp.remote.inline import Inline
from tcpnc_udp.remote.login import Login
from tcpnc_udp.remote.messages import Offer, Request
from tcpnc_udp.remote.processes import forever
from tcpnc_udp.remote.streams import Streams
from tcpnc_udp.remote.vigil import until_dead
from tcpnc_udp.tunnel.session import User

AnyStreams = TypeVar("AnyStreams", bound=StandardStreams)

# How long UDP is tried if it may be given up: two round trips do on a good link, and the rest is for repeats.
_HASTY_SECONDS, _HASTY_ROUND_TRIPS = 1.2, 6


@dataclass
class Meeting:
    """Unavailable is raised only before a block. The far end starts its work only on a word from the block."""

    plan: Plan
    login: Login
    request: Request
    offer: Offer
    transport: Transport | None = field(default=None, init=False)  # None while the session stays in the login

    @contextlib.asynccontextmanager
    async def version_1(self, monitor: Monitor) -> AsyncIterator[Streams]:
        def prepare() -> tuple[Streams, Callable[[], Awaitable[Streams]]]:
            async def first_word() -> Streams:
                await streams.opened()
                return streams

            return (streams := Streams(self.request.config, near=True)), first_word

        async with _beside(self.login.follow_errors()):
            try:
                transport, streams = await self._connect(prepare)
            except OSError as error:
                raise self.login.unavailable(str(error)) from None
            async with self._watching(transport, streams, monitor):
                yield streams

    @contextlib.asynccontextmanager
    async def version_2(self, monitor: Monitor, accept: Callable[[bytes], User]) -> AsyncIterator[Channels]:
        def prepare() -> tuple[asyncio.Protocol, Callable[[], Awaitable[Channels]]]:
            async def first_word() -> Channels:
                await channels.open()
                return channels

            return (channels := Channels(accept, near=True)).tunnel, first_word

        async with _beside(self.login.follow_errors()), contextlib.AsyncExitStack() as stack:
            try:
                transport, channels = await self._connect(prepare)
            except ConnectionAbortedError as error:
                raise self.login.unavailable(str(error)) from None
            except OSError as error:
                self.plan.give_way(error)
                channels = await stack.enter_async_context(self._inline(accept))
            else:
                await stack.enter_async_context(self._watching(transport, channels, monitor))
            yield channels

    async def _connect(self, prepare: near.Factory[AnyStreams]) -> tuple[Transport, AnyStreams]:
        async def far_end_fails() -> NoReturn:
            await self.login.end()
            await forever()

        seconds = _HASTY_SECONDS + _HASTY_ROUND_TRIPS * self.login.round_trip if self.plan.hasty else None
        return await first(near.connect(self.plan.target, self.request, self.offer, prepare, seconds), far_end_fails())

    @contextlib.asynccontextmanager
    async def _watching(self, transport: Transport, streams: StandardStreams, monitor: Monitor) -> AsyncIterator[None]:
        async def watch() -> None:
            try:
                await until_dead(transport, self.login.end(), ends_with_login=self.plan.target.is_ended_through_master)
                streams.fail(ConnectionAbortedError("the far tcpnc is gone"))
            except OSError as error:
                streams.fail(error)

        self.transport = transport
        host, port = transport.get_extra_info("peername")[:2]
        logs.info("connected", host=host, port=port, carrying=self._cargo)
        try:
            async with _beside(watch()):
                with monitor.watching(transport.statistics), failing_as(f"connection with {host} failed"):
                    yield
        finally:
            transport.abort()  # nothing of ours is still wanted: the near end always has the last word

    @contextlib.asynccontextmanager
    async def _inline(self, accept: Callable[[bytes], User]) -> AsyncIterator[Channels]:
        channels, login = Channels(accept, near=True), self.login
        try:
            await login.go_inline()
        except OSError as error:
            raise login.unavailable(str(error)) from None
        async with _beside(Inline(channels.tunnel, login.output, login.input, self.request.config, near=True).run()):
            with failing_as(f"connection with {self.plan.target.host} failed"):
                await channels.open()
                yield channels

    @property
    def _cargo(self) -> str:
        if self.offer.version >= 2:
            return self.plan.target.work
        return "ssh" if self.request.command is None else "command"


@contextlib.asynccontextmanager
async def _beside(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])

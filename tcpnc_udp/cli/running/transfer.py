"""What every transfer command runs inside: the event loop, signals, sockets and the monitor."""

import asyncio
import contextlib
import os
import socket
from asyncio.trsock import TransportSocket
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import click

from tcpnc_udp.aio import client, server
from tcpnc_udp.cli.arguments.addresses import Address
from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.display.notices import say, saying_if_slow
from tcpnc_udp.cli.failures import Failure, describe, failing_as
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.records.monitor import Monitor, monitoring
from tcpnc_udp.cli.running.signals import interruptible
from tcpnc_udp.config import load_key
from tcpnc_udp.errors import ConfigError
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.wire.frames import Reason

T = TypeVar("T")

_QUEUED_CONNECTIONS = 16  # each holds its peer's data in memory while it waits for its turn


def run(work: Coroutine[Any, Any, T]) -> T:
    """Run `work` on uvloop. A signal cancels it, so that it resets its peers, and then raises Interrupted."""
    import uvloop

    try:
        return uvloop.run(interruptible(work))
    except OSError as error:  # click would take a BrokenPipeError for its own, and say nothing
        raise Failure(describe(error)) from error


def run_transfer(
    flags: Flags, work: Callable[[Monitor], Coroutine[Any, Any, None]], *, files: Iterable[str] = ()
) -> None:
    """Run a command under a monitor. `files` are its own, which --stats and --trace must not overwrite."""
    _refuse_clashes([flags.stats, flags.trace], [*files, *flags.settings_files])

    async def monitored() -> None:
        async with monitoring(flags) as monitor:
            await work(monitor)

    run(monitored())


def _refuse_clashes(reports: list[str | None], others: list[str | None]) -> None:
    taken = {os.path.realpath(path) for path in others if path}
    for path in filter(None, reports):
        real = os.path.realpath(path)
        if real in taken and (os.path.isfile(real) or not os.path.exists(real)):
            raise click.UsageError(f"{path} is named twice; --stats and --trace each need a file of their own")
        if os.path.isfile(real) and _holds_a_key(real):  # a config file may name it
            raise click.UsageError(f"{path} is a key file; --stats and --trace each need a file of their own")
        taken.add(real)


def _holds_a_key(path: str) -> bool:
    try:
        load_key(path)
    except ConfigError:
        return False
    return True


def dialling(flags: Flags, local: Address | None) -> dict[str, Any]:
    """The arguments that every way of reaching a peer takes."""
    local_addr = local and (local.host or None, local.port)
    return {"config": flags.config, "family": flags.family, "local_addr": local_addr}


@contextlib.contextmanager
def connecting(flags: Flags, address: Address) -> Iterator[None]:
    way = f"through {flags.config.relay}" if flags.config.relay else f"to {address}"
    with failing_as(f"cannot connect {way}"), saying_if_slow(flags, f"Connecting {way}..."):
        yield


async def connect(
    flags: Flags, address: Address, *, local: Address | None = None, options: Mapping[int, bytes] | None = None
) -> Channel:
    with connecting(flags, address):
        _, channel = await client.connect(Channel, *address, **dialling(flags, local), options=_introduced(options))
    return channel


def _introduced(options: Mapping[int, bytes] | None) -> dict[int, bytes]:
    """With the running command's name, by which the peer knows whether the two can work together."""
    return {**introduce(str(click.get_current_context().command.name)), **(options or {})}


def announce(flags: Flags, sockets: Sequence[socket.socket | TransportSocket], asked: Address, purpose: str) -> None:
    """Log each socket. Given a `purpose`, also tell a person at the terminal."""
    if not sockets:
        logs.info("listening", relay=flags.config.relay)
        if purpose:
            say(flags, f"Listening at the relay {flags.config.relay} {purpose}")
        return
    for listening in sockets:
        host, port = listening.getsockname()[:2]
        logs.info("listening", host=host, port=port, always=asked.port == 0)
    if purpose:
        protocol = "TCP" if sockets[0].type == socket.SOCK_STREAM else "UDP"
        place = Address(asked.host, port) if asked.host else f"port {port}"
        say(flags, f"Listening on {protocol} {place} {purpose}")


@contextlib.asynccontextmanager
async def listening(
    flags: Flags, address: Address, *, once: bool, purpose: str = "", options: Mapping[int, bytes] | None = None
) -> AsyncIterator[asyncio.Queue[Channel]]:
    """Connections in the order they come. With `once`, every one after the first is refused."""
    accepted: asyncio.Queue[Channel] = asyncio.Queue()
    used = False

    def admit(channel: Channel) -> None:
        nonlocal used
        if (once and used) or accepted.qsize() >= _QUEUED_CONNECTIONS:
            channel.transport.abort()
            return
        used = True
        accepted.put_nowait(channel)
        if once:
            listener.close()

    try:
        listener = await server.listen(
            lambda: Channel(admit),
            address.host or None,
            address.port,
            config=flags.config,
            family=flags.family,
            options=_introduced(options),
        )
    except OSError as error:
        if flags.config.relay:
            raise Failure(f"cannot listen at the relay {flags.config.relay}: {describe(error)}") from error
        if not isinstance(error, socket.gaierror):
            raise
        raise Failure(f"cannot listen on {address}: {describe(error)}") from error
    try:
        announce(flags, listener.sockets, address, purpose)
        yield accepted
    finally:
        listener.close()
        while not accepted.empty():
            await accepted.get_nowait().reset(Reason.SERVICE_DOWN)
        listener.abort_clients()


async def each_connection(
    flags: Flags, address: Address, handle: Callable[[Channel], Awaitable[None]], *, once: bool, purpose: str = ""
) -> None:
    """Handle one connection, or one after another, in which case a connection's failure is only logged."""
    async with listening(flags, address, once=once, purpose=purpose) as accepted:
        while not once:
            try:
                await handle(await accepted.get())
            except ConnectionFailure as error:
                logs.warning(str(error))
        await handle(await accepted.get())

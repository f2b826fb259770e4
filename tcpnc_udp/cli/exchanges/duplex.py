"""What netcat's spelling does: both directions at once, between a connection and the standard streams."""

import asyncio
import time
from dataclasses import dataclass
from typing import NoReturn

from tcpnc_udp.aio import client
from tcpnc_udp.cli.arguments.addresses import Address
from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.failures import failing_as
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.io.descriptors import Sink, Source
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import connect, dialling, each_connection, run_transfer


@dataclass(frozen=True)
class Limits:
    idle: float | None  # -w
    quit_after: float | None  # -q


def dial(flags: Flags, address: Address, local: Address | None, limits: Limits) -> None:
    async def transfer(monitor: Monitor) -> None:
        talker = _Talker(await Source.open(), limits, monitor, listening=False, keep=False)
        await talker.talk(await connect(flags, address, local=local))

    run_transfer(flags, transfer)


def listen(flags: Flags, address: Address, limits: Limits, *, keep: bool) -> None:
    async def transfer(monitor: Monitor) -> None:
        talker = _Talker(await Source.open(), limits, monitor, listening=True, keep=keep)
        await each_connection(flags, address, talker.talk, once=not keep)

    run_transfer(flags, transfer)


def probe(flags: Flags, address: Address, local: Address | None) -> None:
    """A handshake that is never confirmed, so that it does not use up a listener that takes one connection."""

    async def transfer(_: Monitor) -> None:
        with failing_as(f"cannot connect to {address}"):
            await client.probe(*address, **dialling(flags, local))
        logs.info("a listener answered", peer=str(address))

    run_transfer(flags, transfer)


class _Talker:
    """Joins standard input and output to one connection at a time."""

    def __init__(self, source: Source, limits: Limits, monitor: Monitor, *, listening: bool, keep: bool) -> None:
        self._source, self._sink = source, Sink(1, "standard output")
        self._limits, self._monitor = limits, monitor
        self._listening, self._keep = listening, keep

    async def talk(self, channel: Channel) -> None:
        async with channel:
            with self._monitor.watching(channel.statistics):
                await channel.unless_broken(first(self._exchange(channel), self._fail_when_idle(channel)))

    async def _exchange(self, channel: Channel) -> None:
        peer_done = asyncio.Event()

        async def incoming() -> None:
            await channel.download(self._sink)
            if not self._keep:
                await self._sink.finish()
            peer_done.set()

        async def outgoing() -> None:
            await first(channel.upload(self._source), self._nobody_will_type(channel, peer_done))
            channel.transport.write_eof()
            if self._limits.quit_after is not None:
                await first(peer_done.wait(), asyncio.sleep(self._limits.quit_after, True))
                channel.stop_receiving()

        await together(incoming(), outgoing())
        await channel.close()

    async def _nobody_will_type(self, channel: Channel, peer_done: asyncio.Event) -> None:
        """Returns when a terminal's input should count as ended, so that `tcpnc -l PORT > FILE` needs no Ctrl-D.

        A listener that never had anything to say half-closes at once, and whoever dialled it still wants to type.
        """
        await peer_done.wait()
        if not (self._source.is_terminal and (self._listening or channel.bytes_received)):
            await asyncio.Future()

    async def _fail_when_idle(self, channel: Channel) -> NoReturn:
        while (limit := self._limits.idle) is None:
            await asyncio.Future()
        moved, since = 0, time.monotonic()
        while time.monotonic() - since < limit:
            await asyncio.sleep(min(limit / 10, 0.1))
            now_moved = channel.bytes_received + channel.statistics().bytes_acknowledged
            if now_moved != moved or self._sink.busy:
                moved, since = now_moved, time.monotonic()
        raise ConnectionFailure(f"connection with {channel.peer} timed out: no data for {limit:g} s (-w)")

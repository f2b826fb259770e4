"""What netcat's spelling does: both directions at once, between a connection and the standard streams."""

import asyncio
import time
from dataclasses import dataclass
from typing import NoReturn

from tcpnc_udp.aio import client
from tcpnc_udp.cli.arguments.addresses import Address
from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.display.notices import report_silence
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.io.descriptors import Sink, Source
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import connect, connecting, dialling, each_connection, run_transfer

_LULL = 1.0  # seconds without data after which -w 0 expects no more


@dataclass(frozen=True)
class Manner:
    detached: bool  # -d
    idle: float | None  # -w
    quit_after: float | None  # -q
    hurried: bool  # -w 0


def dial(flags: Flags, address: Address, local: Address | None, manner: Manner) -> None:
    async def transfer(monitor: Monitor) -> None:
        talker = _Talker(flags, await _input(manner), manner, monitor, listening=False, keep=False)
        await talker.talk(await connect(flags, address, local=local))

    run_transfer(flags, transfer)


def listen(flags: Flags, address: Address, manner: Manner, *, keep: bool) -> None:
    async def transfer(monitor: Monitor) -> None:
        talker = _Talker(flags, await _input(manner), manner, monitor, listening=True, keep=keep)
        await each_connection(flags, address, talker.talk, once=not keep)

    run_transfer(flags, transfer)


def probe(flags: Flags, address: Address, local: Address | None) -> None:
    """A handshake that is never confirmed, so that it does not use up a listener that takes one connection."""

    async def transfer(_: Monitor) -> None:
        with connecting(flags, address):
            await client.probe(*address, **dialling(flags, local))
        logs.info("a listener answered", peer=str(address))

    run_transfer(flags, transfer)


async def _input(manner: Manner) -> Source | None:
    return None if manner.detached else await Source.standard_or_empty()


class _Talker:
    """Joins standard input and output to one connection at a time."""

    def __init__(
        self, flags: Flags, source: Source | None, manner: Manner, monitor: Monitor, *, listening: bool, keep: bool
    ) -> None:
        self._source, self._sink = source, Sink(1, "standard output")
        self._flags, self._manner, self._monitor = flags, manner, monitor
        self._listening, self._keep = listening, keep

    async def talk(self, channel: Channel) -> None:
        async with channel:
            with self._monitor.watching(channel.statistics):
                silence = report_silence(self._flags, channel.peer, channel.statistics)
                await channel.unless_broken(first(self._exchange(channel), self._fail_when_idle(channel), silence))

    async def _exchange(self, channel: Channel) -> None:
        peer_done = asyncio.Event()

        async def incoming() -> None:
            await channel.download(self._sink)
            if not self._keep:
                await self._sink.finish()
            peer_done.set()

        async def outgoing() -> None:
            if self._source is not None:
                try:
                    await first(channel.upload(self._source), self._input_is_moot(self._source, channel, peer_done))
                except ConnectionFailure:
                    await peer_done.wait()  # an answer may have come before the reset
                    raise
            elif not self._manner.hurried:
                await peer_done.wait()
            channel.transport.write_eof()
            if self._manner.quit_after is not None:
                await first(peer_done.wait(), asyncio.sleep(self._manner.quit_after, True))
                channel.stop_receiving()
            elif self._manner.hurried:
                await first(peer_done.wait(), self._until_idle(channel, _LULL))
                channel.stop_receiving()

        await together(incoming(), outgoing())
        await channel.close()

    async def _input_is_moot(self, source: Source, channel: Channel, peer_done: asyncio.Event) -> None:
        """Returns when the input should count as ended: the peer has closed altogether, or nobody will type.

        So `tcpnc -l PORT > FILE` needs no Ctrl-D. But a listener that never had anything to say half-closes at once,
        and whoever dialled it still wants to type.
        """
        await peer_done.wait()
        if not (source.is_terminal and (self._listening or channel.bytes_received)):
            await channel.peer_closed.wait()
            await source.until_idle()  # input that is there already cannot be delivered, and that is a failure

    async def _fail_when_idle(self, channel: Channel) -> NoReturn:
        while (limit := self._manner.idle) is None:
            await asyncio.Future()
        await self._until_idle(channel, limit)
        raise ConnectionFailure(f"connection with {channel.peer} timed out: no data for {limit:g} s (-w)")

    async def _until_idle(self, channel: Channel, limit: float) -> None:
        moved, since = 0, time.monotonic()
        while time.monotonic() - since < limit:
            await asyncio.sleep(min(limit / 10, 0.1))
            now_moved = channel.bytes_received + channel.statistics().bytes_acknowledged
            if now_moved != moved or self._sink.busy:
                moved, since = now_moved, time.monotonic()

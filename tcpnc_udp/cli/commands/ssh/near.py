"""What `tcpnc ssh` does on this machine: carry a command's streams, or give way to plain ssh."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial

from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.display.notices import report_silence
from tcpnc_udp.cli.failures import Failure, failing_as
from tcpnc_udp.cli.io.descriptors import Sink, Source
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.signals import hold_if_interrupted
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import run_transfer
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.invocation import become
from tcpnc_udp.remote.messages import Request
from tcpnc_udp.remote.near import reach
from tcpnc_udp.remote.streams import ERRORS, INPUT, OUTPUT, Streams
from tcpnc_udp.remote.target import Target


@dataclass(frozen=True)
class Session:
    flags: Flags
    target: Target
    remote_command: str
    ports: range
    fallback: bool

    @contextlib.asynccontextmanager
    async def connected(self, monitor: Monitor) -> AsyncIterator[Streams]:
        request = Request(self.flags.config, self.ports, self.target.direct_command)
        async with reach(self.target, request, self.remote_command, _show) as streams:
            host, port = streams.transport.get_extra_info("peername")[:2]
            logs.info("connected", host=host, port=port, carrying="command" if request.command else "ssh")
            with monitor.watching(streams.transport.statistics), failing_as(f"connection with {host} failed"):
                yield streams

    def give_way(self, reason: object) -> list[str]:
        """Say why tcpnc is not used, and return the call to plain ssh."""
        if not self.fallback:
            raise Failure(str(reason))
        if not self.target.invocation.has("q"):
            with contextlib.suppress(OSError):
                logs.last_words(f"{reason}; going on over plain ssh")
        return self.target.invocation.words()


def run_command(session: Session) -> int:
    status: list[int] = []

    async def transfer(monitor: Monitor) -> None:
        async with session.connected(monitor) as streams:
            # Only now is standard input touched, so plain ssh would have found all of it.
            source = await (Source.standard_or_empty() if session.target.reads_input else Source.open(os.devnull))
            streams.open()
            silence = report_silence(session.flags, session.target.host, streams.transport.statistics)
            status.append(await first(_deliver(streams), _feed(streams, source), silence))

    try:
        run_transfer(session.flags, transfer)
    except Unavailable as reason:
        become(session.give_way(reason))
    return status[0]


async def _deliver(streams: Streams) -> int:
    output, errors = Sink(1, "standard output"), Sink(2, "standard error")

    async def deliver_output() -> None:
        await streams.receive(OUTPUT, partial(_write, output))
        await output.finish()

    await together(deliver_output(), streams.receive(ERRORS, partial(_write, errors)))
    return await streams.status()


async def _feed(streams: Streams, source: Source) -> int:
    """Never returns. Whether a lost connection matters depends on the output alone, which may have arrived whole."""
    with contextlib.suppress(OSError):
        await streams.send(INPUT, partial(_read, source))
    return await asyncio.Future()


async def _read(source: Source) -> bytes:
    if not (data := await source.read()):
        await hold_if_interrupted()
    return data


async def _write(sink: Sink, chunks: list[bytes]) -> None:
    try:
        await sink.write(chunks)
    except Failure as error:
        raise error.__cause__ if isinstance(error.__cause__, ConnectionError) else error from None


def _show(line: bytes) -> None:
    with contextlib.suppress(OSError):
        os.write(2, line)

"""Samples each connection's figures for --trace, --stats and the log."""

import asyncio
import contextlib
import itertools
import json
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import click

from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.failures import Failure, describe, failing_as
from tcpnc_udp.cli.io.descriptors import Sink
from tcpnc_udp.cli.io.output import Output, prepare_output
from tcpnc_udp.cli.records.changes import log_changes
from tcpnc_udp.protocol.statistics import Statistics

TRACE_FORMAT, STATS_FORMAT, FORMAT_VERSION = "tcpnc-trace", "tcpnc-stats", 1
_INTERVAL = 0.1
_LOG_INTERVAL_EACH = 0.002  # for each connection, so that -v alone costs a busy service little
_REMEMBERED = 1000  # connections in --stats, so that a service's memory stays bounded


@dataclass
class Record:
    """The latest that is known of one connection."""

    statistics: Statistics
    began: float
    seconds: float = 0.0

    @property
    def goodput(self) -> float:
        """Bits a second, both directions together."""
        moved = self.statistics.bytes_acknowledged + self.statistics.bytes_delivered
        return 8 * moved / self.seconds if self.seconds else 0.0


class Monitor:
    def __init__(self) -> None:
        self.records: dict[int, Record] = {}
        self._began = time.monotonic()
        self._numbers = itertools.count(1)
        self._live: Callable[[], Mapping[int, Statistics]] = dict
        self._latest: Mapping[int, Statistics] = {}
        self._lines: list[bytes] | None = None

    def follow(self, live: Callable[[], Mapping[int, Statistics]]) -> None:
        """Sample whatever connections `live` gives, by their numbers."""
        self._live = live

    @contextlib.contextmanager
    def watching(self, statistics: Callable[[], Statistics]) -> Iterator[Record]:
        """Sample one connection from the start of the block to its end."""
        number = next(self._numbers)
        self.follow(lambda: {number: statistics()})
        self.sample()
        try:
            yield self.records[number]
        finally:
            self.sample()
            self.follow(dict)

    def sample(self) -> None:
        now, live = time.monotonic(), self._live()
        log_changes(self._latest, live)
        self._latest = live
        for number, statistics in live.items():
            record = self.records[number] = self.records.pop(number, Record(statistics, now))  # latest last
            fresh = record.statistics != statistics or not record.seconds  # an idle service writes nothing
            record.statistics, record.seconds = statistics, now - record.began
            if self._lines is not None and fresh:
                self._lines.append(
                    _line({"time": round(now - self._began, 4), "connection": number} | asdict(statistics))
                )
        while len(self.records) > _REMEMBERED:
            del self.records[next(iter(self.records))]

    @contextlib.asynccontextmanager
    async def sampling(self, trace: Sink | None, header: dict[str, Any], *, only_for_log: bool) -> AsyncIterator[None]:
        stopping = asyncio.Event()
        self._lines = [_line(header)] if trace else None

        async def keep_sampling() -> None:
            while True:
                last = stopping.is_set()
                await self._flush(trace)
                if last:
                    return
                interval = max(_INTERVAL, _LOG_INTERVAL_EACH * len(self._latest) if only_for_log else 0)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), interval)
                self.sample()

        task = asyncio.create_task(keep_sampling())
        try:
            yield
        finally:
            stopping.set()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(task, 5)

    async def _flush(self, trace: Sink | None) -> None:
        if trace and self._lines:
            lines, self._lines = self._lines, []
            try:
                await trace.write(lines)
            except Failure as error:  # the stream matters more than its trace
                logs.warning("tracing has stopped", error=str(error))
                self._lines = None


@contextlib.asynccontextmanager
async def monitoring(flags: Flags) -> AsyncIterator[Monitor]:
    monitor = Monitor()
    header = {
        "version": FORMAT_VERSION,
        "command": click.get_current_context().command.name,
        "mode": flags.config.mode,
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
    }
    async with contextlib.AsyncExitStack() as stack:
        if flags.stats is not None:
            stats = stack.enter_context(prepare_output(flags.stats))
            stack.push(lambda _kind, error, _trace: _write_stats(stats, header, monitor, error))
        trace = None
        if flags.trace is not None:
            with failing_as(f"cannot write {flags.trace}"):
                trace = Sink(stack.enter_context(open(flags.trace, "wb")).fileno(), flags.trace)  # noqa: SIM115
        if (recording := flags.stats or trace) or flags.verbosity:
            sampling = monitor.sampling(trace, {"format": TRACE_FORMAT} | header, only_for_log=not recording)
            await stack.enter_async_context(sampling)
        yield monitor


def _write_stats(output: Output, header: dict[str, Any], monitor: Monitor, error: BaseException | None) -> None:
    reason = "stopped by a signal" if isinstance(error, asyncio.CancelledError) else error and describe(error)
    connections = [
        {"connection": number, "seconds": record.seconds, "goodput": record.goodput} | asdict(record.statistics)
        for number, record in sorted(monitor.records.items())
    ]
    document = {"format": STATS_FORMAT} | header | {"error": reason, "connections": connections}
    try:
        output.write_whole(json.dumps(document, indent=2).encode() + b"\n")
    except Failure:
        if error is None:  # otherwise the first failure is the one to report
            raise


def _line(document: dict[str, Any]) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"

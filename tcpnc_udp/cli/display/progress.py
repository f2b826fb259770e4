"""The progress bar and the closing summary of `send` and `recv`."""

import asyncio
import collections
import contextlib
import os
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.display.notices import Contact, say
from tcpnc_udp.cli.records.monitor import Record
from tcpnc_udp.protocol.statistics import PathStatistics, Statistics

if TYPE_CHECKING:
    from rich.console import RenderableType

_FRAME_SECONDS = 0.25
_RATE_FRAMES = 20
_PATH_FRAMES = 5  # fewer, so that a path's failure shows soon
_SILENT_SECONDS = 3


class Figures(NamedTuple):
    """One direction of a connection."""

    moved: int
    rtt: float
    loss: float
    redundancy: float

    @classmethod
    def of(cls, statistics: Statistics, *, sending: bool) -> "Figures":
        if sending:
            return cls(statistics.bytes_acknowledged, statistics.rtt, statistics.loss, statistics.redundancy)
        return cls(statistics.bytes_delivered, statistics.rtt, statistics.incoming_loss, statistics.incoming_redundancy)

    def link(self) -> str:
        return f"RTT {units.milliseconds(self.rtt)}, loss {self.loss:.1%}, redundancy {self.redundancy:.2f}"


@dataclass
class Tally:
    """What a connection's figures do not say about a transfer. Sizes are bytes."""

    total: int | None = None
    kept: int = 0  # from an earlier transfer
    framing: int = 0  # in the stream, but not of the file
    activity: str = ""  # shown in place of the transfer
    checked: int = 0  # by that activity
    to_check: int = 0
    epilogue: str = ""  # shown once all has moved


class Display:
    """Shows one direction on standard error, if the flags ask for progress."""

    def __init__(self, flags: Flags, *, sending: bool) -> None:
        self.tally = Tally()
        self._flags, self._sending = flags, sending
        self._contact = Contact()
        self._history: collections.deque[tuple[float, Statistics]] = collections.deque(maxlen=_RATE_FRAMES)
        if flags.progress:
            import rich.live  # noqa: F401  slow, so not while a peer is waiting for acknowledgements

    def summarise(self, record: Record) -> None:
        statistics = record.statistics
        figures = Figures.of(statistics, sending=self._sending)
        if self._sending and statistics.packets_sent:  # of the whole transfer, not of its last moments
            sent = statistics.packets_sent + statistics.repairs_sent
            figures = figures._replace(loss=statistics.packets_lost / sent, redundancy=sent / statistics.packets_sent)
        work = f"{units.size(figures.moved - self.tally.framing)} in {record.seconds:.1f} s"
        work = f"the last {work}, checks included" if self.tally.kept else f"{work} ({units.rate(record.goodput)})"
        say(self._flags, f"{'Sent' if self._sending else 'Received'} {work}; {figures.link()}")
        for cells in path_rows(replace(statistics, paths=()), statistics, record.seconds, sending=self._sending):
            say(self._flags, "  ".join(cells).rstrip())

    @contextlib.asynccontextmanager
    async def bar(self, statistics: Callable[[], Statistics], *, stream_on_terminal: bool) -> AsyncIterator[None]:
        """No bar is drawn over a stream that is itself on the terminal."""
        if not self._flags.progress or stream_on_terminal:
            yield
            return
        from rich.console import Console
        from rich.live import Live

        async def sample() -> None:
            while True:
                now, latest = time.monotonic(), statistics()
                self._history.append((now, latest))
                self._contact.sample(latest, now)
                await asyncio.sleep(_FRAME_SECONDS)

        self._history.clear()  # of an earlier connection
        console = Console(stderr=True)
        sampler = asyncio.create_task(sample())
        # Live draws from its own thread, so a terminal stopped with Ctrl-S holds up no packet.
        live = Live(console=console, transient=True, redirect_stdout=False, get_renderable=self._frame)
        try:
            with live if _in_foreground() else contextlib.nullcontext():
                console.show_cursor()  # or Ctrl-Z would leave the shell without one
                yield
        finally:
            sampler.cancel()

    def _frame(self) -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Column, Table
        from rich.text import Text

        if not (history := list(self._history)):
            return ""
        (then, oldest), (now, latest) = history[0], history[-1]
        before, figures = (Figures.of(each, sending=self._sending) for each in (oldest, latest))
        speed = (figures.moved - before.moved) / (now - then) if now > then else 0.0
        tally = self.tally
        row = Table.grid(Column(), *(Column(no_wrap=True) for _ in range(3)), padding=(0, 2))  # the bar gives way
        done = tally.kept + max(figures.moved - tally.framing, 0)
        if tally.activity:
            share = f"{units.size(tally.checked)} of {units.size(tally.to_check)}"
            row.add_row(ProgressBar(tally.to_check, tally.checked, width=28), tally.activity, share)
        elif tally.epilogue and done == tally.total:
            row.add_row(ProgressBar(None, width=28), tally.epilogue)
        else:
            amount, left = units.size(done), ""
            if tally.total is not None and done <= tally.total:
                amount += f" of {units.size(tally.total)}"
                left = f"{units.clock((tally.total - done) / speed) if speed else '-:--'} left"
            row.add_row(ProgressBar(tally.total, done, width=28), amount, units.rate(8 * speed), left)
        link = Text(figures.link(), style="dim", no_wrap=True)
        if self._contact.silence >= _SILENT_SECONDS:
            link.append(f"; last contact {self._contact.silence:.0f} s ago", style="not dim yellow")
        paths = Table.grid(padding=(0, 2))
        then, recent = history[-_PATH_FRAMES:][0]
        for cells in path_rows(recent, latest, now - then, sending=self._sending):
            paths.add_row(*map(Text, cells), style="dim")
        return Group(row, link, *([paths] if paths.rows else []))


def path_rows(before: Statistics, after: Statistics, seconds: float, *, sending: bool) -> list[tuple[str, ...]]:
    """For a connection with several paths: each one's name, rate on the wire, RTT, and state or loss."""

    def carried(path: PathStatistics) -> int:
        return path.wire_bytes_sent if sending else path.wire_bytes_received

    earlier = {path.number: carried(path) for path in before.paths}
    rows: list[tuple[str, ...]] = []
    for path in after.paths:
        count = carried(path) - earlier.get(path.number, 0)
        rate = units.rate(8 * (count if count >= 0 else carried(path)) / seconds if seconds else 0)  # < 0: replaced
        note = path.state if path.state != "active" else f"loss {path.loss:.1%}" if sending else ""
        rows.append((f"  {path.name}", rate, f"RTT {units.milliseconds(path.rtt)}", note))
    return rows if len(rows) > 1 else []


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(2) == os.getpgrp()
    except OSError:  # not our controlling terminal, so no shell is using it
        return True

"""The progress bar and the closing summary of `send` and `recv`."""

import asyncio
import collections
import contextlib
import os
import time
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, NamedTuple

import click

from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.records.monitor import Record
from tcpnc_udp.protocol.statistics import Statistics

if TYPE_CHECKING:
    from rich.console import RenderableType

_FRAME_SECONDS = 0.25
_RATE_FRAMES = 20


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


class Display:
    """Shows one direction on standard error, if that is a terminal or if `wanted` says so."""

    def __init__(self, flags: Flags, wanted: bool | None, *, sending: bool) -> None:
        self._shown = (os.isatty(2) and flags.log_format == "text") if wanted is None else wanted
        self._sending = sending
        self._history: collections.deque[tuple[float, Figures]] = collections.deque(maxlen=_RATE_FRAMES)
        if self._shown:
            import rich.live  # noqa: F401  slow, so not while a peer is waiting for acknowledgements

    def say(self, line: str) -> None:
        if self._shown:
            with contextlib.suppress(OSError):
                click.echo(line, err=True)

    def summarise(self, record: Record) -> None:
        statistics = record.statistics
        figures = Figures.of(statistics, sending=self._sending)
        if self._sending and statistics.packets_sent:  # of the whole transfer, not of its last moments
            sent = statistics.packets_sent + statistics.repairs_sent
            figures = figures._replace(loss=statistics.packets_lost / sent, redundancy=sent / statistics.packets_sent)
        self.say(
            f"{'Sent' if self._sending else 'Received'} {units.size(figures.moved)} in {record.seconds:.1f} s "
            f"({units.rate(record.goodput)}); {figures.link()}"
        )

    @contextlib.asynccontextmanager
    async def bar(
        self, statistics: Callable[[], Statistics], total: int | None, *, stream_on_terminal: bool
    ) -> AsyncIterator[None]:
        """No bar is drawn over a stream that is itself on the terminal."""
        if not self._shown or stream_on_terminal:
            yield
            return
        from rich.console import Console
        from rich.live import Live

        async def sample() -> None:
            while True:
                self._history.append((time.monotonic(), Figures.of(statistics(), sending=self._sending)))
                await asyncio.sleep(_FRAME_SECONDS)

        console = Console(stderr=True)
        sampler = asyncio.create_task(sample())
        # Live draws from its own thread, so a terminal stopped with Ctrl-S holds up no packet.
        live = Live(console=console, transient=True, redirect_stdout=False, get_renderable=lambda: self._frame(total))
        try:
            with live if _in_foreground() else contextlib.nullcontext():
                console.show_cursor()  # or Ctrl-Z would leave the shell without one
                yield
        finally:
            sampler.cancel()

    def _frame(self, total: int | None) -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if not (history := list(self._history)):
            return ""
        (then, before), (now, figures) = history[0], history[-1]
        speed = (figures.moved - before.moved) / (now - then) if now > then else 0.0
        amount, left = units.size(figures.moved), ""
        if total is not None and figures.moved <= total:
            amount += f" of {units.size(total)}"
            left = f"{units.clock((total - figures.moved) / speed) if speed else '-:--'} left"
        row = Table.grid(padding=(0, 2))
        row.add_row(ProgressBar(total, figures.moved, width=28), amount, units.rate(8 * speed), left)
        return Group(row, Text(figures.link(), style="dim", no_wrap=True))


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(2) == os.getpgrp()
    except OSError:  # not our controlling terminal, so no shell is using it
        return True

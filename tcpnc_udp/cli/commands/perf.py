"""`tcpnc perf`"""

from collections.abc import Callable, Coroutine
from typing import Any

import click
from click.core import ParameterSource

from tcpnc_udp.cli.arguments.addresses import listening_address, remote_address
from tcpnc_udp.cli.arguments.options import Flags, Quantity, path_options, relay_options, transfer_options
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.display.notices import report_silence
from tcpnc_udp.cli.display.progress import Figures, path_rows
from tcpnc_udp.cli.exchanges.link_test import MAX_SECONDS, LinkTest, Report
from tcpnc_udp.cli.io.channel import Channel
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first
from tcpnc_udp.cli.running.transfer import connect, each_connection, run_transfer
from tcpnc_udp.config import values

_EXAMPLES = """\b
Examples:
  tcpnc perf -l 9000                    on the far end
  tcpnc perf far.example 9000           upload for 10 s
  tcpnc perf -R -t 30 far.example 9000  download for 30 s
"""
_ROW = "{:>15}  {:>9}  {:>12}  {:>7}  {:>6}  {:>10}"


@click.command(epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[HOST] PORT")
@click.option("-l", "--listen", is_flag=True, help="Be the far end, for one test after another.")
@click.option("--once", is_flag=True, help="With -l, exit after one test.")
@click.option(
    "-t",
    "--time",
    "seconds",
    type=Quantity(values.seconds, 0.1, MAX_SECONDS),
    default="10",
    metavar="SECONDS",
    help="How long to test.  [default: 10]",
)
@click.option("-R", "--reverse", is_flag=True, help="Have the far end send.")
@path_options
@relay_options
@transfer_options
def perf(flags: Flags, words: tuple[str, ...], listen: bool, once: bool, seconds: float, reverse: bool) -> None:
    """Measure the goodput, RTT and loss of the link to a `tcpnc perf -l`."""
    timed = click.get_current_context().get_parameter_source("seconds") != ParameterSource.DEFAULT
    if listen and (reverse or timed):
        raise click.UsageError("-t and -R belong to the end that connects")
    if once and not listen:
        raise click.UsageError("--once needs -l")
    address = (listening_address if listen else remote_address)(words, flags.config.relay)

    async def far_end(monitor: Monitor) -> None:
        await each_connection(
            flags,
            address,
            lambda channel: _run(flags, channel, monitor, LinkTest.answer),
            once=once,
            purpose="for a test",
        )

    async def near_end(monitor: Monitor) -> None:
        await _run(flags, await connect(flags, address), monitor, lambda test: test.request(seconds, reverse=reverse))

    run_transfer(flags, far_end if listen else near_end)


async def _run(
    flags: Flags, channel: Channel, monitor: Monitor, role: Callable[[LinkTest], Coroutine[Any, Any, None]]
) -> None:
    latest, before = Report(0, 0), channel.statistics()

    def show(report: Report) -> None:
        nonlocal latest, before
        if not latest.seconds:
            click.echo(f"{'Sending to' if test.sending else 'Receiving from'} {channel.peer}")
            click.echo(_ROW.format("interval", "delivered", "goodput", "RTT", "loss", "redundancy"))
        statistics = channel.statistics()
        figures = Figures.of(statistics, sending=test.sending)
        link = (units.milliseconds(figures.rtt), f"{figures.loss:.1%}", f"{figures.redundancy:.2f}")
        click.echo(_ROW.format(f"{latest.seconds:.1f} - {report.seconds:.1f} s", *_between(latest, report), *link))
        for name, rate, *rest in path_rows(before, statistics, report.seconds - latest.seconds, sending=test.sending):
            click.echo(f"{name:>26}  {rate:>12}  {'  '.join(rest)}".rstrip())
        latest, before = report, statistics

    test = LinkTest(channel, show)
    async with channel:
        with monitor.watching(channel.statistics):
            await first(role(test), report_silence(flags, channel.peer, channel.statistics))
        click.echo(_ROW.format("total", *_between(Report(0, 0), latest), "", "", "").rstrip())
        await test.finish()


def _between(start: Report, end: Report) -> tuple[str, str]:
    count, seconds = end.delivered - start.delivered, end.seconds - start.seconds
    return units.size(count), units.rate(8 * count / seconds if seconds > 0 else 0)

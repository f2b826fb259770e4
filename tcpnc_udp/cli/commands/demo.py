"""`tcpnc demo`: two real processes, one file, one bad link."""

import asyncio
import hashlib
import json
import math
import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from tcpnc_udp.aio.links.vias import check_vias
from tcpnc_udp.cli.arguments.options import Quantity, setting_options, take_config
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.display.timeline import capacity_of, timeline
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.records.traces import read_trace
from tcpnc_udp.cli.running.pair import copy_file, copy_through_relays
from tcpnc_udp.cli.running.transfer import run
from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config, Emulation, values
from tcpnc_udp.config.reading import read_emulations
from tcpnc_udp.config.settings import emulation_for

_LINK = "rate=20mbit,delay=25ms,loss=10%"
_HOP = "rate=20mbit,delay=10ms,loss=20%"
_VIAS = ("127.0.0.1", "127.0.0.2")
_EXAMPLES = """\b
Examples:
  tcpnc demo
  tcpnc demo --bonded
  tcpnc demo --hops 3
  tcpnc demo --size 5MB --emulate rate=10mbit,delay=50ms,loss=25%
"""


@click.command(epilog=_EXAMPLES)
@click.option(
    "--size",
    type=Quantity(values.size, 1, 10**11),
    default="20MB",
    metavar="SIZE",
    help="How large a file to make.  [default: 20MB]",
)
@click.option("--bonded", is_flag=True, help="Use two unequal links at once, of which the faster fails.")
@click.option("--hops", type=click.IntRange(2, 8), metavar="N", help="Use a chain of links, without relays and with.")
@setting_options
def demo(size: int, bonded: bool, hops: int | None, **settings: Any) -> None:
    """Move a file between two processes over an emulated lossy link, and check it.

    Unless --emulate says otherwise, the link has 20 Mbit/s, 25 ms and 10% loss in each direction. With --bonded
    the links are called 127.0.0.1 and 127.0.0.2, as in --emulate via=127.0.0.2,rate=5mbit. With --hops each
    link of the chain has 20 Mbit/s, 10 ms and 20% loss.
    """
    if bonded and hops:
        raise click.UsageError("--bonded and --hops exclude each other")
    flags = [
        f"--{name.replace('_', '-')}={value}"
        for name, given in settings.items()
        for value in (given if isinstance(given, tuple) else [given])
        if value is not None
    ]
    config = take_config(settings)
    if config.emulate is None and not config.emulate_via:
        phrases = _unequal_links(size) if bonded else [_HOP if hops else _LINK]
        config = replace(config, **read_emulations(phrases))
        flags += [f"--emulate={phrase}" for phrase in phrases]
    links = {name: emulation_for(config, name) or Emulation() for name in _VIAS[: 2 if bonded else 1]}
    check_vias(Config(via=list(links)))
    chain = _in_a_row(links[_VIAS[0]], hops) if hops else ""
    for name, link in links.items():
        click.echo(
            f"Link:     {f'{name} has ' if bonded else ''}{_describe(link)}{f', {hops} in a row' if hops else ''}"
        )
    click.echo(f"File:     {units.size(size)} of random bytes, coded on the {kernel.NAME} kernel")
    if not hops:
        run(_demonstrate(size, links, flags))
        return
    click.echo("\nWithout relays, the losses multiply:")
    run(
        _demonstrate(
            size, links, [*(flag for flag in flags if not flag.startswith("--emulate=")), f"--emulate={chain}"]
        )
    )
    click.echo("\nWith a relay between each two links, each link is repaired by itself:")
    run(_demonstrate(size, links, flags, relays=hops - 1))


def _in_a_row(link: Emulation, hops: int) -> str:
    """The one link that so many of them amount to, as a phrase for --emulate."""
    if link != Emulation(rate=link.rate, delay=link.delay, loss=link.loss, burst=link.burst, queue=link.queue):
        raise click.UsageError("with --hops, --emulate takes only rate, delay, loss, burst and queue")
    loss, rate = 1 - (1 - link.loss) ** hops, f",rate={link.rate:f}bit" if link.rate else ""
    return f"loss={loss:%},burst={link.burst:f},delay={hops * link.delay:f}s,queue={link.queue}{rate}"


def _unequal_links(size: int) -> list[str]:
    failure = math.ceil(0.6 * 8 * size / 30e6)  # seconds; somewhat past the middle of the file
    return [
        f"via={_VIAS[0]},rate=20mbit,delay=15ms,loss=2%,outage={failure}s-365d",
        f"via={_VIAS[1]},rate=10mbit,delay=40ms,loss=5%",
    ]


def _describe(link: Emulation) -> str:
    speed = units.rate(link.rate) if link.rate else "a recorded rate" if link.trace else "no rate limit"
    outage = f", and fails after {link.outage[0]:g} s" if link.outage else ""
    return f"{speed}, {units.milliseconds(link.delay)} and {link.loss * 100:g}% loss in each direction{outage}"


async def _demonstrate(size: int, links: dict[str, Emulation], flags: list[str], relays: int = 0) -> None:
    with tempfile.TemporaryDirectory(prefix="tcpnc-demo-") as directory:
        original, copy, stats, trace = (Path(directory, name) for name in ("original", "copy", "stats", "trace"))
        with original.open("wb") as file:
            for start in range(0, size, 1 << 20):
                file.write(os.urandom(min(1 << 20, size - start)))
                await asyncio.sleep(0)  # lets a signal in
        bonding = [f"--via={','.join(links)}", f"--trace={trace}"] if len(links) > 1 else []
        if relays:
            await copy_through_relays(original, copy, flags, [f"--stats={stats}"], relays)
        else:
            await copy_file(original, copy, flags, [f"--stats={stats}", *bonding])
        if (digest := _sha256(copy)) != _sha256(original):
            raise Failure("the copy differs from the original")
        figures = json.loads(stats.read_text())["connections"][0]
        if bonding:
            click.echo("\n".join(timeline(read_trace(str(trace)).connections[1], links)))
    click.echo(f"Check:    identical, SHA-256 {digest}")
    click.echo(f"Goodput:  {units.rate(figures['goodput'])} over {figures['seconds']:.1f} s")
    if capacity := capacity_of(links.values(), 0, figures["seconds"]):
        click.echo(f"Capacity: {units.rate(capacity)} after loss, so {figures['goodput'] / capacity:.0%} was used")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

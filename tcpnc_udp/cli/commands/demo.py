"""`tcpnc demo`: two real processes, one file, one bad link."""

import asyncio
import contextlib
import hashlib
import json
import os
import sys
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import click

from tcpnc_udp.cli.arguments.options import Quantity, setting_options, take_config
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.running.transfer import run
from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Emulation, parse_emulation, values

_LINK = "rate=20mbit,delay=25ms,loss=10%"
_EXAMPLES = """\b
Examples:
  tcpnc demo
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
@setting_options
def demo(size: int, **settings: Any) -> None:
    """Move a file between two processes over an emulated lossy link, and check it.

    Unless --emulate says otherwise, the link has 20 Mbit/s, 25 ms and 10% loss in each direction.
    """
    flags = [
        f"--{name.replace('_', '-')}={value}"
        for name, given in settings.items()
        for value in (given if isinstance(given, tuple) else [given])
        if value is not None
    ]
    if (link := take_config(settings).emulate) is None:
        link = parse_emulation(_LINK)
        flags.append(f"--emulate={_LINK}")
    speed = units.rate(link.rate) if link.rate else "no rate limit"
    click.echo(f"Link:     {speed}, {units.milliseconds(link.delay)} and {link.loss * 100:g}% loss in each direction")
    click.echo(f"File:     {units.size(size)} of random bytes, coded on the {kernel.NAME} kernel")
    run(_demonstrate(size, link, flags))


async def _demonstrate(size: int, link: Emulation, flags: list[str]) -> None:
    with tempfile.TemporaryDirectory(prefix="tcpnc-demo-") as directory:
        original, copy, stats = (Path(directory, name) for name in ("original", "copy", "stats.json"))
        with original.open("wb") as file:
            for start in range(0, size, 1 << 20):
                file.write(os.urandom(min(1 << 20, size - start)))
                await asyncio.sleep(0)  # lets a signal in
        await _transfer(original, copy, stats, flags)
        if (digest := _sha256(copy)) != _sha256(original):
            raise Failure("the copy differs from the original")
        figures = json.loads(stats.read_text())["connections"][0]
    click.echo(f"Check:    identical, SHA-256 {digest}")
    click.echo(f"Goodput:  {units.rate(figures['goodput'])} over {figures['seconds']:.1f} s")
    if link.rate:
        capacity = link.rate * (1 - link.loss)
        click.echo(f"Capacity: {units.rate(capacity)} after loss, so {figures['goodput'] / capacity:.0%} was used")


async def _transfer(original: Path, copy: Path, stats: Path, flags: list[str]) -> None:
    receiving = ["recv", *flags, "--log-format=json", "127.0.0.1", "0", "-o", str(copy)]
    async with _child(receiving, stderr=asyncio.subprocess.PIPE) as receiver:
        assert receiver.stderr is not None
        announcement = await receiver.stderr.readline()
        try:
            port = json.loads(announcement)["port"]
        except (ValueError, KeyError):
            raise Failure(f"the receiver did not start: {_complaint(announcement)}") from None
        async with _child(["send", *flags, "--stats", str(stats), "127.0.0.1", str(port), str(original)]) as sender:
            if await sender.wait():
                raise Failure("the sender failed")
        if await receiver.wait():
            raise Failure(f"the receiver failed: {_complaint(await receiver.stderr.read())}")


def _complaint(log: bytes) -> str:
    try:
        return str(json.loads(log)["event"])
    except (ValueError, KeyError):
        return log.decode(errors="replace")


@contextlib.asynccontextmanager
async def _child(arguments: list[str], stderr: int | None = None) -> AsyncIterator[asyncio.subprocess.Process]:
    # -P, so that a directory called tcpnc_udp where the user stands is not imported instead.
    process = await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "tcpnc_udp", *arguments, stderr=stderr)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
            await process.wait()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

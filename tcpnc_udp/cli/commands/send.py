"""`tcpnc send`"""

import re
import shlex
from typing import NoReturn

import click

from tcpnc_udp.cli.arguments.addresses import Address, remote_address, split_port
from tcpnc_udp.cli.arguments.options import FILE, Flags, path_options, progress_option, relay_options, transfer_options
from tcpnc_udp.cli.display.notices import say
from tcpnc_udp.cli.display.progress import Display, Tally
from tcpnc_udp.cli.exchanges import resume
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.io.descriptors import Source
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import connect, run_transfer
from tcpnc_udp.wire.handshake import OPTION_STREAM_SIZE

_EXAMPLES = """\b
Examples:
  tcpnc send far.example 9000 disk.iso
  tar c photos | tcpnc send --key-file tcpnc.key far.example:9000
  tcpnc send --emulate loss=20%,delay=50ms localhost 9000 disk.iso
"""


@click.command(epilog=_EXAMPLES)
@click.argument("words", nargs=-1, type=FILE, metavar="HOST PORT [FILE]")
@progress_option
@path_options
@relay_options
@transfer_options
def send(flags: Flags, words: tuple[str, ...]) -> None:
    """Send FILE, or standard input, to the `tcpnc recv` at HOST and UDP port PORT.

    It exits 0 only when that recv has written every byte. Any other listener, such as `tcpnc -l`, confirms only that
    they arrived. To a `recv --resume` that has part of FILE, it sends the rest.
    """
    address, file = _address_and_file(words, flags.config.relay)
    display = Display(flags, sending=True)

    async def transfer(monitor: Monitor) -> None:
        source = await Source.open(file)
        size = display.tally.total = source.size()
        options = resume.OFFER | ({} if size is None else {OPTION_STREAM_SIZE: size.to_bytes(8, "big")})
        if source.is_terminal:
            say(flags, "Reading from the terminal: end with Ctrl-D, or name a FILE to send")
        async with await connect(flags, address, options=options) as channel:
            with monitor.watching(channel.statistics) as record:
                async with display.bar(channel.statistics, stream_on_terminal=source.is_terminal):
                    await channel.unless_broken(
                        first(_send(channel, source, display.tally), _deserted(channel, source))
                    )
                await channel.close()  # the confirmation can overtake the last acknowledgement
        display.summarise(record)

    run_transfer(flags, transfer, files=[file])


def _address_and_file(words: tuple[str, ...], relay: str | None) -> tuple[Address, str]:
    if relay:
        return remote_address(words[:-1], relay), words[-1] if words else "-"
    parts = split_port(words)
    if len(parts) > 3:
        raise click.UsageError(
            "expected HOST PORT [FILE]; for several files, try 'tar c FILE... | tcpnc send HOST PORT'"
        )
    try:
        return remote_address(parts[:2]), parts[2] if len(parts) == 3 else "-"
    except click.UsageError:
        if len(parts) > 1 and re.fullmatch(r"[^:/]+:(\D[^:]*)?", words[-1]):  # as for scp
            raise click.UsageError(f"to copy through a login, run: rsync -e 'tcpnc ssh' {shlex.join(words)}") from None
        if len(parts) > 1 and not parts[1].isdecimal() and split_port(parts[-1:])[-1].isdecimal():
            raise click.UsageError("expected HOST PORT [FILE], with the file last") from None
        raise


async def _send(channel: Channel, source: Source, tally: Tally) -> None:
    """The receiver confirms by ending its own stream."""
    if resume.agreed(channel):
        await resume.send(channel, source, tally)
    else:
        await together(channel.upload(source), channel.download(None))


async def _deserted(channel: Channel, source: Source) -> NoReturn:
    await channel.peer_closed.wait()
    await source.until_idle()
    raise ConnectionFailure(f"{channel.peer} closed the connection before the end of {source.name}")

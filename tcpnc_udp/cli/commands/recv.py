"""`tcpnc recv`"""

import click

from tcpnc_udp.cli.arguments.addresses import listening_address
from tcpnc_udp.cli.arguments.options import FILE, Flags, progress_option, transfer_options
from tcpnc_udp.cli.display.progress import Display
from tcpnc_udp.cli.io.channel import Channel
from tcpnc_udp.cli.io.output import Output, prepare_output
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.transfer import listening, run_transfer
from tcpnc_udp.wire.handshake import OPTION_STREAM_SIZE

_EXAMPLES = """\b
Examples:
  tcpnc recv 9000 -o disk.iso
  tcpnc recv --key-file tcpnc.key 9000 | tar x
"""


@click.command(epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[HOST] PORT")
@click.option("-o", "--output", "path", type=FILE, default="-", metavar="FILE", help="Write to FILE.")
@progress_option
@transfer_options
def recv(flags: Flags, words: tuple[str, ...], path: str, progress: bool | None) -> None:
    """Wait on UDP port PORT for one `tcpnc send`, and write its stream to standard output or FILE.

    It exits 0 only on a complete stream. A broken transfer leaves FILE as it was.
    """
    try:
        address = listening_address(words)
    except click.UsageError:
        if len(words) > 1 and words[-2].isdecimal() and not words[-1].isdecimal():
            raise click.UsageError(f"expected [HOST] PORT; to write to a file, give '-o {words[-1]}'") from None
        raise
    display = Display(flags, progress, sending=False)

    async def transfer(monitor: Monitor) -> None:
        with prepare_output(path) as output:
            async with listening(flags, address, once=True) as accepted:
                if address.port and not flags.verbosity:
                    display.say(f"Waiting for a sender on UDP port {address.port}")
                async with await accepted.get() as channel:
                    with monitor.watching(channel.statistics) as record:
                        await channel.unless_broken(_store(channel, output, display), incoming_only=True)
                    display.summarise(record)
                    await channel.linger()  # ending our own stream is the confirmation

    run_transfer(flags, transfer, files=[path])


async def _store(channel: Channel, output: Output, display: Display) -> None:
    announced = channel.transport.peer_options.get(OPTION_STREAM_SIZE, b"")
    size = int.from_bytes(announced, "big") if len(announced) == 8 else None
    async with output.sink() as sink, display.bar(channel.statistics, size, stream_on_terminal=sink.is_terminal):
        await channel.download(sink)

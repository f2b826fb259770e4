"""`tcpnc send`"""

import click

from tcpnc_udp.cli.arguments.addresses import remote_address
from tcpnc_udp.cli.arguments.options import FILE, Flags, progress_option, transfer_options
from tcpnc_udp.cli.display.progress import Display
from tcpnc_udp.cli.io.descriptors import Source
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.tasks import together
from tcpnc_udp.cli.running.transfer import connect, run_transfer
from tcpnc_udp.wire.handshake import OPTION_STREAM_SIZE

_EXAMPLES = """\b
Examples:
  tcpnc send far.example 9000 disk.iso
  tar c photos | tcpnc send --key-file tcpnc.key far.example 9000
  tcpnc send --emulate loss=20%,delay=50ms localhost 9000 disk.iso
"""


@click.command(epilog=_EXAMPLES)
@click.argument("host")
@click.argument("port")
@click.argument("file", type=FILE, default="-")
@progress_option
@transfer_options
def send(flags: Flags, host: str, port: str, file: str, progress: bool | None) -> None:
    """Send FILE, or standard input, to the `tcpnc recv` at HOST and UDP port PORT.

    It exits 0 only when the receiver has written every byte.
    """
    address = remote_address([host, port])
    display = Display(flags, progress, sending=True)

    async def transfer(monitor: Monitor) -> None:
        source = await Source.open(file)
        size = source.size()
        options = {} if size is None else {OPTION_STREAM_SIZE: size.to_bytes(8, "big")}
        async with await connect(flags, address, options=options) as channel:
            with monitor.watching(channel.statistics) as record:
                async with display.bar(channel.statistics, size, stream_on_terminal=source.is_terminal):
                    # The receiver confirms by ending its own stream.
                    await channel.unless_broken(together(channel.upload(source), channel.download(None)))
                await channel.close()  # the confirmation can overtake the last acknowledgement
        display.summarise(record)

    run_transfer(flags, transfer, files=[file])

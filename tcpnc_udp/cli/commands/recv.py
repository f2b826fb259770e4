"""`tcpnc recv`"""

import contextlib
import errno
import re
import socket
from collections.abc import Iterator

import click
from click.core import ParameterSource

from tcpnc_udp.cli.arguments.addresses import Address, listening_address, split_port
from tcpnc_udp.cli.arguments.options import FILE, Flags, path_options, progress_option, relay_options, transfer_options
from tcpnc_udp.cli.display import units
from tcpnc_udp.cli.display.progress import Display, Tally
from tcpnc_udp.cli.exchanges import resume
from tcpnc_udp.cli.failures import Failure, OutputFailure, describe
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.io.descriptors import Sink
from tcpnc_udp.cli.io.output import Output, prepare_output
from tcpnc_udp.cli.io.staging import PartialFile, TemporaryFile, partial_path
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.succession import until_one_is_through
from tcpnc_udp.cli.running.transfer import listening, run_transfer
from tcpnc_udp.wire.handshake import OPTION_STREAM_SIZE

_EXAMPLES = """\b
Examples:
  tcpnc recv 9000 -o disk.iso
  tcpnc recv --resume 9000 -o disk.iso
  tcpnc recv --key-file tcpnc.key 9000 | tar x
"""
_BINARY = re.compile(rb"[\x00-\x06\x0e-\x1a\x1c-\x1f]")  # control characters, but for layout, the bell and colours


@click.command(epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[HOST] PORT")
@click.option("-o", "--output", "path", type=FILE, default="-", metavar="FILE", help="Write to FILE.")
@click.option("--resume", "resuming", is_flag=True, help="Keep what arrives of FILE, and go on from it next time.")
@progress_option
@path_options
@relay_options
@transfer_options
def recv(flags: Flags, words: tuple[str, ...], path: str, resuming: bool) -> None:
    """Wait on UDP port PORT for one `tcpnc send`, and write its stream to standard output or FILE.

    It exits 0 only on a complete stream. A broken transfer leaves FILE as it was. Binary data goes to a terminal only
    with `-o -`.
    """
    named = click.get_current_context().get_parameter_source("path") != ParameterSource.DEFAULT
    address = listening_address(words, flags.config.relay) if flags.config.relay else _address(words)
    display = Display(flags, sending=False)

    async def receive(channel: Channel, output: Output, monitor: Monitor) -> None:
        async with channel:
            with monitor.watching(channel.statistics) as record:
                await channel.unless_broken(_store(channel, output, display, named), incoming_only=True)
            display.summarise(record)
            await channel.linger()  # ending our own stream is the confirmation

    async def transfer(monitor: Monitor) -> None:
        with prepare_output(path, PartialFile if resuming else TemporaryFile) as output:
            if resuming and not output.staged:
                raise click.UsageError("--resume needs -o with a regular file")
            offer = resume.OFFER if resuming else None
            async with listening(flags, address, once=not resuming, purpose="for a sender", options=offer) as accepted:
                with _advising_to_resume(output):
                    await until_one_is_through(accepted, lambda channel: receive(channel, output, monitor))

    with contextlib.nullcontext() if named or flags.config.relay else _doubting_the_host(address.host):
        run_transfer(flags, transfer, files=[path, partial_path(path)])


def _address(words: tuple[str, ...]) -> Address:
    """Or advice, if one of the words seems to be meant as the file."""
    parts = split_port(words)
    if len(parts) > 1 and "/" in parts[0]:
        raise click.UsageError(f"expected [HOST] PORT; {_output_advice(parts[0])}")
    try:
        return listening_address(words)
    except click.UsageError:
        if len(parts) > 1 and parts[-2].isdecimal() and not parts[-1].isdecimal():
            raise click.UsageError(f"expected [HOST] PORT; {_output_advice(parts[-1])}") from None
        raise


@contextlib.contextmanager
def _doubting_the_host(host: str) -> Iterator[None]:
    """Only a look-up can tell `out.bin` from the name of a host."""
    try:
        yield
    except Failure as error:
        cause = error.__cause__
        unknown = isinstance(cause, socket.gaierror) or getattr(cause, "errno", None) == errno.EADDRNOTAVAIL
        if unknown and re.fullmatch(r"[^:]*[^:\d.][^:]*", host):  # not an IP address
            raise Failure(f"{host!r} is not a name of this machine; {_output_advice(host)}") from None
        raise


def _output_advice(word: str) -> str:
    return f"to write to a file, give '-o {word}'"


@contextlib.contextmanager
def _advising_to_resume(output: Output) -> Iterator[None]:
    try:
        yield
    except Failure as error:
        if isinstance(output.staged, PartialFile):
            if kept := output.staged.size():
                advice = f"{units.size(kept)} is kept in {output.staged.path}, so run both commands again to resume"
                raise Failure(f"{describe(error)}; {advice}") from error
        elif output.staged or isinstance(error, ConnectionFailure):
            raise Failure(f"{describe(error)}; 'recv --resume -o FILE' keeps what arrives") from error
        raise


async def _store(channel: Channel, output: Output, display: Display, named: bool) -> None:
    announced = channel.transport.peer_options.get(OPTION_STREAM_SIZE, b"")
    display.tally = Tally(total=int.from_bytes(announced, "big") if len(announced) == 8 else None)
    async with output.sink() as sink, display.bar(channel.statistics, stream_on_terminal=sink.is_terminal):
        if isinstance(output.staged, PartialFile):
            await resume.receive(channel, output.staged, sink, display.tally)
        else:
            await channel.download(_TextOnly(sink) if sink.is_terminal and not named else sink)


class _TextOnly:
    def __init__(self, terminal: Sink) -> None:
        self._terminal = terminal

    async def write(self, chunks: list[bytes]) -> None:
        if any(map(_BINARY.search, chunks)):
            raise OutputFailure("binary data could upset the terminal; give '-o FILE', or '-o -' to show it anyway")
        await self._terminal.write(chunks)

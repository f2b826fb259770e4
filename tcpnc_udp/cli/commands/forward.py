"""`tcpnc forward`"""

import re

import click

from tcpnc_udp.cli.arguments.addresses import joined_address, remote_address, split_port
from tcpnc_udp.cli.arguments.options import Flags, path_options, relay_options, transfer_options
from tcpnc_udp.cli.running.tunnel import run_tunnel
from tcpnc_udp.tunnel import start_forward

_EXAMPLES = """\b
Example:
  tcpnc forward 2222 far.example 9000 --key-file tcpnc.key
  ssh -p 2222 localhost
"""


@click.command(epilog=_EXAMPLES)
@click.argument("local", metavar="[HOST:]LOCALPORT")
@click.argument("words", nargs=-1, metavar="HOST PORT")
@click.option("--no-key", is_flag=True, help="Run without a key, as it does when none is given.")
@path_options
@relay_options
@transfer_options
def forward(flags: Flags, local: str, words: tuple[str, ...], no_key: bool) -> None:
    """Listen on TCP port LOCALPORT and carry each connection to the `tcpnc serve` at HOST and UDP port PORT.

    It listens on loopback unless told otherwise, and carries on by itself after serve restarts.
    """
    if match := re.fullmatch(r"((?:[^:]*:|\[.*\]:)?\d+):((?:[^:]+|\[.*\]):\d+)", local):  # as for ssh -L
        raise click.UsageError(
            f"the far end chooses the service: give {match[1]} here, and 'serve --to {match[2]}' there"
        )
    if len(split_port(words)) < 2 and not flags.config.relay:
        raise click.UsageError("expected LOCALPORT HOST PORT: a TCP port here, then where serve listens")
    address, remote = joined_address(local, listening=True), remote_address(words, flags.config.relay)
    if flags.config.key is not None and no_key:
        raise click.UsageError("--no-key was given, and so was a key")
    run_tunnel(
        flags,
        address,
        lambda: start_forward(*address, remote=remote, config=flags.config, family=flags.family),
        f"for connections to carry to {remote}",
        peer=remote,
    )

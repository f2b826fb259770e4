"""`tcpnc forward`"""

import re

import click

from tcpnc_udp.cli.arguments.addresses import joined_address, remote_address, split_port
from tcpnc_udp.cli.arguments.options import Flags, path_options, relay_options, transfer_options
from tcpnc_udp.cli.running.tunnel import run_tunnel
from tcpnc_udp.tunnel import start_forward
from tcpnc_udp.tunnel.udp import start_udp_forward

_EXAMPLES = """\b
Examples:
  tcpnc forward 2222 far.example 9000 --key-file tcpnc.key
  ssh -p 2222 localhost

\b
  tcpnc forward --udp 51821 far.example 9000 --key-file tcpnc.key
  tcpnc forward --udp --latency 100ms 5000 far.example 9000 --key-file tcpnc.key
"""


@click.command(epilog=_EXAMPLES)
@click.argument("local", metavar="[HOST:]LOCALPORT")
@click.argument("words", nargs=-1, metavar="HOST PORT")
@click.option("--udp", is_flag=True, help="LOCALPORT is a UDP port, and the other end is `serve --udp`.")
@click.option(
    "--latency",
    metavar="auto|TIME",
    help="With --udp: give up a datagram that would be this much later than the path's own delay, such as 100ms.  "
    "[default: auto, which suits a VPN]",
)
@click.option("--no-key", is_flag=True, help="Run without a key, as it does when none is given.")
@path_options
@relay_options
@transfer_options
def forward(flags: Flags, local: str, words: tuple[str, ...], udp: bool, no_key: bool) -> None:
    """Listen on TCP port LOCALPORT and carry each connection to the `tcpnc serve` at HOST and UDP port PORT.

    It listens on loopback unless told otherwise, and carries on by itself after serve restarts. With --udp it
    carries datagrams instead, each within a deadline.
    """
    if match := re.fullmatch(r"((?:[^:]*:|\[.*\]:)?\d+):((?:[^:]+|\[.*\]):\d+)", local):  # as for ssh -L
        raise click.UsageError(
            f"the far end chooses the service: give {match[1]} here, and 'serve --to {match[2]}' there"
        )
    if len(split_port(words)) < 2 and not flags.config.relay:
        raise click.UsageError("expected LOCALPORT HOST PORT: a port here, then where serve listens")
    address, remote = joined_address(local, listening=True), remote_address(words, flags.config.relay)
    if flags.config.key is not None and no_key:
        raise click.UsageError("--no-key was given, and so was a key")
    if not udp and click.get_current_context().params["latency"] is not None:
        raise click.UsageError("--latency is for datagrams, so it needs --udp; a TCP connection gives nothing up")
    start = start_udp_forward if udp else start_forward
    run_tunnel(
        flags,
        address,
        lambda: start(*address, remote=remote, config=flags.config, family=flags.family),
        f"for {'datagrams' if udp else 'connections'} to carry to {remote}",
        peer=remote,
    )

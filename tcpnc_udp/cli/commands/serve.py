"""`tcpnc serve`"""

import click

from tcpnc_udp.cli.arguments.addresses import joined_address, listening_address
from tcpnc_udp.cli.arguments.options import Flags, path_options, relay_options, transfer_options
from tcpnc_udp.cli.running.tunnel import run_tunnel
from tcpnc_udp.tunnel import start_serve
from tcpnc_udp.tunnel.udp import start_udp_serve

_EXAMPLES = """\b
Examples:
  tcpnc serve 9000 --to localhost:22 --key-file tcpnc.key
  tcpnc serve 9000 --udp --to localhost:51820 --key-file tcpnc.key
"""


@click.command(epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[HOST] PORT")
@click.option("--to", required=True, metavar="HOST:PORT", help="The service that gets each connection or flow.")
@click.option("--udp", is_flag=True, help="The service speaks UDP, and the other end is `forward --udp`.")
@click.option("--no-key", is_flag=True, help="Run without a key: anyone who reaches PORT reaches the service.")
@path_options
@relay_options
@transfer_options
def serve(flags: Flags, words: tuple[str, ...], to: str, udp: bool, no_key: bool) -> None:
    """Listen on UDP port PORT and hand each connection to one TCP service, or with --udp each flow to a UDP one.

    The other end is `tcpnc forward`, or `tcpnc HOST PORT` for a single connection.
    """
    address, target = listening_address(words, flags.config.relay), joined_address(to)
    if flags.config.key is None and not no_key:
        raise click.UsageError(f"without a key anyone could reach {target}; give --key-file FILE, or else --no-key")
    if flags.config.key is not None and no_key:
        raise click.UsageError("--no-key was given, and so was a key")
    start = start_udp_serve if udp else start_serve
    run_tunnel(
        flags,
        address,
        lambda: start(address.host or None, address.port, target=target, config=flags.config, family=flags.family),
        f"for datagrams to UDP {target}" if udp else f"for connections to TCP {target}",
    )

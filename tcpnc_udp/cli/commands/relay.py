"""`tcpnc relay`"""

import contextlib
import logging
import socket
from dataclasses import replace

import click

from tcpnc_udp.cli.arguments.addresses import Address, listening_address
from tcpnc_udp.cli.arguments.options import FILE, Flags, Quantity, transfer_options
from tcpnc_udp.cli.running.tunnel import run_tunnel
from tcpnc_udp.config import load_key, values
from tcpnc_udp.config.relays import RelayAddress, parse_relay
from tcpnc_udp.relay import start_relay

_EXAMPLES = """\b
Example:
  tcpnc relay 9000 --key-file relay.key
  tcpnc recv --relay relay.example:9000 --relay-key-file relay.key --key-file K -o copy.iso
  tcpnc send --relay relay.example:9000 --relay-key-file relay.key --key-file K disk.iso
"""


@click.command(epilog=_EXAMPLES)
@click.argument("words", nargs=-1, metavar="[HOST] PORT")
@click.option("--no-key", is_flag=True, help="Run without a key: anyone who reaches PORT may use the relay.")
@click.option("--next", "onward", metavar="HOST:PORT", help="The relay that gets calls with no listener here.")
@click.option("--next-key-file", type=FILE, metavar="FILE", help="That relay's key, if it is not this one's.")
@click.option(
    "--max-memory",
    type=Quantity(values.size, 1 << 20, 1 << 40),
    default="1GiB",
    metavar="SIZE",
    help="The most data to hold for all clients together.  [default: 1GiB]",
)
@transfer_options
def relay(
    flags: Flags, words: tuple[str, ...], no_key: bool, onward: str | None, next_key_file: str | None, max_memory: int
) -> None:
    """Listen on UDP port PORT, and join ends that both dial it with --relay.

    It repairs the loss on each side by itself, and can read nothing of what passes.
    """
    address = listening_address(words)
    if flags.config.key is None and not no_key:
        raise click.UsageError("without a key anyone could use this relay; give --key-file FILE, or else --no-key")
    if flags.config.key is not None and no_key:
        raise click.UsageError("--no-key was given, and so was a key")
    if next_key_file and not onward:
        raise click.UsageError("--next-key-file needs --next")
    next_relay = _next_relay(onward, address) if onward is not None else None
    config = replace(flags.config, relay=None, relay_key=load_key(next_key_file) if next_key_file else None)
    logging.getLogger("tcpnc_udp.relay").setLevel(logging.INFO)  # who is connected, even without -v
    run_tunnel(
        replace(flags, config=config, settings_files=(*flags.settings_files, next_key_file)),
        address,
        lambda: start_relay(
            address.host or None,
            address.port,
            config=config,
            family=flags.family,
            next_relay=next_relay,
            max_memory=max_memory,
        ),
        "as a relay",
    )


def _next_relay(text: str, own: Address) -> RelayAddress:
    address = parse_relay(text, "--next")
    if address.name:
        raise click.UsageError("--next takes only HOST:PORT; each call brings its own name")
    if address.port == own.port and own.host in ("", address.host) and _is_local(address.host):
        raise click.UsageError(f"--next {address} is this very relay, which would make a loop")
    return address


def _is_local(host: str) -> bool:
    with contextlib.suppress(OSError):
        family, *_, sockaddr = socket.getaddrinfo(host, 0, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as trial:
            trial.bind(sockaddr)
        return True
    return False

"""`tcpnc HOST PORT` and `tcpnc -l PORT`: the flags. Kept light, because every command starts here."""

import ipaddress
import socket
from dataclasses import replace

import click

from tcpnc_udp.cli.arguments.addresses import Address, listening_address, parse_host, parse_port, remote_address
from tcpnc_udp.cli.arguments.options import Flags, Quantity, path_options, relay_options, transfer_options
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.root import Root, complete_command, nearest_command, no_such_command
from tcpnc_udp.config import values

_EXAMPLES = """\b
Examples:
  tcpnc recv 9000 -o copy.iso               wait for a file on UDP port 9000
  tcpnc send far.example 9000 disk.iso      send it
  tcpnc -l 9000 | tar x                     as with netcat
  tar c photos | tcpnc far.example 9000

\b
ssh through a 'tcpnc serve 9000 --to localhost:22 --key-file tcpnc.key' on HOST:
  ssh -o ProxyCommand='tcpnc --key-file tcpnc.key %h 9000' HOST

\b
Completion (or zsh_source, fish_source):
  eval "$(_TCPNC_COMPLETE=bash_source tcpnc)"
"""
_YEAR = 365 * 86400


def _show_version(ctx: click.Context, _param: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from tcpnc_udp import __version__
        from tcpnc_udp.coding import kernel

        click.echo(f"tcpnc {__version__} (GF(256) kernel: {kernel.NAME})")
        ctx.exit()


@click.command(cls=Root, epilog=_EXAMPLES)
@click.argument("words", nargs=-1, shell_complete=complete_command)
@click.option("-l", "listen", is_flag=True, help="Listen for a connection.")
@click.option("-k", "keep", is_flag=True, help="With -l, take one connection after another.")
@click.option("-d", "detached", is_flag=True, help="Do not read standard input.")
@click.option("-n", "numeric", is_flag=True, help="Look no name up: HOST must be an IP address.")
@click.option("-N", is_flag=True, expose_value=False, help="Half-close at the end of input (always on).")
@click.option(
    "-w",
    "wait",
    type=Quantity(values.seconds, 0, _YEAR),
    metavar="SECONDS",
    help="Fail if connecting takes so long, or if no data moves for so long. With 0, send the input and leave.",
)
@click.option(
    "-q",
    "quit_after",
    type=Quantity(values.seconds, -1, _YEAR),
    metavar="SECONDS",
    help="Close so long after the end of input, without waiting for the peer's end.",
)
@click.option("-z", "probe", is_flag=True, help="Only check that a listener answers.")
@click.option("-p", "local_port", metavar="PORT", help="Local port.")
@click.option("-s", "local_host", metavar="HOST", help="Local address.")
@path_options
@relay_options
@transfer_options
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the GF(256) kernel in use.",
)
def netcat(
    flags: Flags,
    words: tuple[str, ...],
    listen: bool,
    keep: bool,
    detached: bool,
    numeric: bool,
    wait: float | None,
    quit_after: float | None,
    probe: bool,
    local_port: str | None,
    local_host: str | None,
) -> None:
    """A reliable, network-coded byte stream over UDP, for lossy links.

    Without a command it works as netcat does: standard input goes to the peer, and the peer's stream to
    standard output.
    """
    from tcpnc_udp.cli.exchanges import duplex

    if keep and not listen:
        raise click.UsageError("-k needs -l")
    if probe and listen:
        raise click.UsageError("-z and -l exclude each other")
    if wait and click.get_current_context().params["connect_timeout"] is None:
        flags = replace(flags, config=replace(flags.config, connect_timeout=wait))
    manner = duplex.Manner(
        detached=detached,
        idle=wait or None,
        quit_after=None if quit_after is None or quit_after < 0 else quit_after,
        hurried=wait == 0 and not listen and quit_after is None,
    )
    relay, local = flags.config.relay, None
    address = _where_to_listen(words, local_host, local_port, relay) if listen else _where_to_dial(words, relay)
    if numeric:
        _refuse_names(address.host, parse_host(local_host or ""))
    if listen:
        duplex.listen(flags, address, manner, keep=keep)
        return
    if local_host is not None or local_port is not None:
        local = Address(parse_host(local_host or ""), parse_port(local_port or "0", listening=True))
    try:
        if probe:
            duplex.probe(flags, address, local)
        else:
            duplex.dial(flags, address, local, manner)
    except Failure as error:
        if isinstance(error.__cause__, socket.gaierror) and (nearest := nearest_command(address.host)):
            raise Failure(f"{error}; did you mean the command {nearest!r}?") from None
        raise


def _where_to_listen(words: tuple[str, ...], host: str | None, port: str | None, relay: str | None) -> Address:
    """Both `-l HOST PORT` and the traditional `-l -s HOST -p PORT`."""
    return listening_address([word for word in (host, *words, port) if word is not None], relay)


def _where_to_dial(words: tuple[str, ...], relay: str | None) -> Address:
    if not (words or relay):
        raise click.UsageError("expected a command, or HOST PORT")
    try:
        return remote_address(words, relay)
    except click.UsageError:
        if nearest_command(words[0]):
            raise no_such_command(words[0]) from None
        raise


def _refuse_names(*hosts: str) -> None:
    for host in filter(None, hosts):
        try:
            ipaddress.ip_address(host)
        except ValueError:
            raise click.UsageError(f"{host!r} is not an IP address, and -n forbids looking it up") from None

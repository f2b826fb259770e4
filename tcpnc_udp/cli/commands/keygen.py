"""`tcpnc keygen`"""

import click

from tcpnc_udp.cli.arguments.options import FILE
from tcpnc_udp.cli.failures import Failure, failing_as
from tcpnc_udp.config.keys import create_key_file

_EXAMPLES = """\b
Example:
  tcpnc keygen tcpnc.key && scp tcpnc.key far.example:
"""


@click.command(epilog=_EXAMPLES)
@click.argument("file", type=FILE)
def keygen(file: str) -> None:
    """Write a new key to FILE, readable only by you. It never overwrites.

    Copy the file to the other end over a channel that you trust, and give both ends --key-file.
    """
    if file == "-":
        raise click.UsageError("a key is written only to a file")
    with failing_as(f"cannot write {file}"):
        try:
            create_key_file(file)
        except FileExistsError:
            raise Failure(f"{file} exists already, and keygen never overwrites") from None

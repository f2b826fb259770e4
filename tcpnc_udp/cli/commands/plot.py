"""`tcpnc plot`"""

import os

import click

from tcpnc_udp.cli.arguments.options import FILE
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.io.output import prepare_output
from tcpnc_udp.cli.records.curves import moved, panels, phases
from tcpnc_udp.cli.records.traces import read_trace
from tcpnc_udp.cli.running.extras import require_lab_extra

_EXAMPLES = """\b
Example:
  tcpnc send --trace run.jsonl far.example 9000 disk.iso
  tcpnc plot run.jsonl -o run.png
"""


@click.command(epilog=_EXAMPLES)
@click.argument("file", type=FILE)
@click.option("-o", "--output", "path", type=FILE, required=True, metavar="PNG", help="The picture; or an SVG or PDF.")
@click.option("--connection", type=int, metavar="NUMBER", help="Which one to draw.  [default: the busiest]")
def plot(file: str, path: str, connection: int | None) -> None:
    """Draw goodput, congestion control, RTT, loss and redundancy from a --trace FILE, path by path.

    Only the sending end knows the phase, pacing rate, window and queue, and only the receiving end what is seen
    but not yet decoded.
    """
    kind = os.path.splitext(path)[1].lower().removeprefix(".") or "png"
    if kind not in ("png", "svg", "pdf") or os.path.realpath(path) == os.path.realpath(file):
        raise click.UsageError(f"cannot draw into {path}; name a new file that ends in .png, .svg or .pdf")
    require_lab_extra("matplotlib")
    header, connections = read_trace(file)
    if connection is None:
        connection = max(connections, key=lambda number: moved(connections[number][-1]))
    if connection not in connections:
        raise Failure(f"{file} has no connection {connection}; they run from {min(connections)} to {max(connections)}")
    from tcpnc_udp.cli.records.picture import draw

    samples = connections[connection]
    title = f"tcpnc {header.get('command')}, {header.get('mode')} mode, connection {connection}"
    times = [sample["time"] - samples[0]["time"] for sample in samples]
    with prepare_output(path) as output:
        output.write_whole(draw(title, times, panels(samples), phases(samples), kind))

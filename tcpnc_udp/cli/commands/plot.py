"""`tcpnc plot`"""

import io
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from tcpnc_udp.cli.arguments.options import FILE
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.io.output import prepare_output
from tcpnc_udp.cli.records.traces import Sample, read_trace
from tcpnc_udp.cli.running.extras import require_lab_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXAMPLES = """\b
Example:
  tcpnc send --trace run.jsonl far.example 9000 disk.iso
  tcpnc plot run.jsonl -o run.png
"""
_RATE_SECONDS = 0.5  # goodput is averaged over this long

Curves = dict[str, list[float]]


@click.command(epilog=_EXAMPLES)
@click.argument("file", type=FILE)
@click.option("-o", "--output", "path", type=FILE, required=True, metavar="PNG", help="The picture; or an SVG or PDF.")
@click.option("--connection", type=int, metavar="NUMBER", help="Which one to draw.  [default: the busiest]")
def plot(file: str, path: str, connection: int | None) -> None:
    """Draw goodput, window, RTT, loss, redundancy, and seen against delivered, from a --trace FILE.

    Only the sending end knows the window, and only the receiving end what is seen but not yet decoded.
    """
    kind = os.path.splitext(path)[1].lower().removeprefix(".") or "png"
    if kind not in ("png", "svg", "pdf") or os.path.realpath(path) == os.path.realpath(file):
        raise click.UsageError(f"cannot draw into {path}; name a new file that ends in .png, .svg or .pdf")
    require_lab_extra("matplotlib")
    header, connections = read_trace(file)
    if connection is None:
        connection = max(connections, key=lambda number: _moved(connections[number][-1]))
    if connection not in connections:
        raise Failure(f"{file} has no connection {connection}; they run from {min(connections)} to {max(connections)}")
    with prepare_output(path) as output:
        title = f"tcpnc {header.get('command')}, {header.get('mode')} mode, connection {connection}"
        picture = io.BytesIO()
        _draw(connections[connection], title).savefig(picture, format=kind, dpi=110)
        output.write_whole(picture.getvalue())


def _moved(sample: Sample) -> float:
    return sample["bytes_acknowledged"] + sample["bytes_delivered"]


def panels(samples: list[Sample]) -> dict[str, Curves]:
    """The curves of each panel, for the directions that carried data."""
    last = samples[-1]
    incoming = last["bytes_delivered"] > _moved(last) / 1000
    outgoing = last["bytes_acknowledged"] > _moved(last) / 1000 or not incoming

    def column(name: str, scale: float = 1) -> list[float]:
        return [sample[name] * scale for sample in samples]

    def directions(curve: Callable[[str], list[float]], out: str, back: str) -> Curves:
        return ({"outgoing": curve(out)} if outgoing else {}) | ({"incoming": curve(back)} if incoming else {})

    waiting = [sample["packets_seen"] - sample["packets_delivered"] for sample in samples]
    drawn = {
        "goodput (Mbit/s)": directions(lambda name: _rates(samples, name), "bytes_acknowledged", "bytes_delivered"),
        "window (kB)": {"congestion window": column("window", 1e-3)} if outgoing else {},
        "RTT (ms)": {"smoothed": column("rtt", 1e3), "base": column("base_rtt", 1e3)},
        "loss (%)": directions(lambda name: column(name, 100), "loss", "incoming_loss"),
        "redundancy": directions(column, "redundancy", "incoming_redundancy"),
        "packets": {"seen": column("packets_seen"), "delivered": column("packets_delivered")} if incoming else {},
        "packets waiting": {"seen, not yet delivered": waiting} if incoming else {},
    }
    return {label: curves for label, curves in drawn.items() if curves}


def _rates(samples: list[Sample], name: str) -> list[float]:
    rates, start = [], 0
    for sample in samples:
        while start + 1 < len(samples) and samples[start + 1]["time"] <= sample["time"] - _RATE_SECONDS:
            start += 1
        seconds = sample["time"] - samples[start]["time"]
        rates.append(8e-6 * (sample[name] - samples[start][name]) / seconds if seconds > 0 else 0.0)
    return rates


def _draw(samples: list[Sample], title: str) -> "Figure":
    from matplotlib.figure import Figure

    drawn = panels(samples)
    times = [sample["time"] - samples[0]["time"] for sample in samples]
    figure = Figure(figsize=(9, 0.8 + 1.5 * len(drawn)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(len(drawn), sharex=True)
    for axes, (label, curves) in zip(rows, drawn.items(), strict=True):
        for (name, curve), style in zip(curves.items(), ("-", "--"), strict=False):
            axes.plot(times, curve, style, label=name, linewidth=1.2)
        floor, peak = float(label == "redundancy"), max(max(curve) for curve in curves.values())
        span = max(peak - floor, 0) or 1
        axes.set(ylabel=label, ylim=(floor - span / 50, floor + span * 1.1))
        axes.grid(alpha=0.3)
        axes.legend(loc="best", fontsize="small", ncols=2)
    rows[-1].set_xlabel("seconds")
    figure.align_ylabels()
    return figure

"""The look that the plots share."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcpnc_udp.lab.paper.experiments import Row, column

LABELS = {"paper": "paper mode", "adaptive": "default mode", "tcp": "uncoded TCP"}
COLOURS = {"paper": "C0", "adaptive": "C2", "tcp": "C3"}
THEORY: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1.2}
PUBLISHED: dict[str, Any] = {"color": "black", "marker": "*", "linestyle": "", "markersize": 9, "zorder": 3}


def panels(title: str, rows: int, columns: int, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11, height), layout="constrained")
    figure.suptitle(title)
    figure.subplots(rows, columns)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, figure.axes


def compare(throughput: Axes, delay: Axes, protocol: str, x: list[float], rows: list[Row], marker: str = ".") -> None:
    """One protocol's curves on the two panels of a comparison."""
    label = LABELS[protocol]
    style: dict[str, Any] = {"color": COLOURS[protocol], "linewidth": 1.3}
    throughput.plot(x, column(rows, "mbit"), marker=marker, label=label, **style)
    if protocol != "tcp":  # its two curves could not be told apart
        throughput.plot(x, column(rows, "payload_mbit"), "--", label=f"{label}, less headers", **style)
    delay.plot(x, column(rows, "median_delay"), marker=marker, label=f"{label}, median", **style)
    delay.plot(x, column(rows, "p99_delay"), "--", label=f"{label}, p99", **style)


def label_comparison(throughput: Axes, delay: Axes, x_label: str) -> None:
    throughput.set(xlabel=x_label, ylabel="delivered by each flow (Mbit/s)", ylim=(0, None))
    delay.set(xlabel=x_label, ylabel="delay until delivery (s)", yscale="log")
    delay.yaxis.set_major_formatter("{x:g}")
    throughput.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 0.15))
    delay.legend(fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    return picture.getvalue()

"""The plots of the comparisons. Each draws whatever rows there are so far."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bench.studies import LOSSY_LINK, PERCENTILES
from tcpnc_udp.lab.paper.experiments import Row, column, where
from tcpnc_udp.lab.paper.experiments.drawing import panels

STYLES = {  # label, colour and marker
    "tcpnc": ("tcpnc", "C0", "*"),
    "bbr": ("BBR", "C1", "o"),
    "hysteria": ("Hysteria 2", "C6", "s"),
    "cubic": ("CUBIC", "C3", "^"),
    "brutal": ("Hysteria 2, Brutal", "C5", "D"),
    "kcptun": ("kcptun", "C2", "P"),
    "kcptun-nofec": ("kcptun, no FEC", "C8", "X"),
    "aioquic": ("aioquic", "C4", "v"),
}
BONDS = {"bonded": ("tcpnc", "C0"), "mptcp": ("MPTCP", "C1")}


def goodput(rows: list[Row]) -> Figure:
    title = f"{LOSSY_LINK.mbit} Mbit/s, RTT {LOSSY_LINK.rtt_ms} ms, loss in both directions"
    figure, (share, cost) = panels(title, 1, 2)
    for name in _each(rows, "contender"):
        runs, (label, colour, _) = where(rows, contender=name), STYLES[name]
        for axes, figure_name in ((share, "of_capacity"), (cost, "wire_per_byte")):
            axes.plot(column(runs, "loss", 100), column(runs, figure_name), "o-", color=colour, label=label)
    share.set(xlabel="loss (%)", ylabel="goodput / capacity", ylim=(0, 1))
    cost.set(xlabel="loss (%)", ylabel="bytes sent for each byte delivered", ylim=(0.9, None))
    return _with_legend(figure)


def delay(rows: list[Row]) -> Figure:
    links = _each(rows, "profile")
    figure, plots = panels("One-way delay of 200 messages a second", 1, len(links), height=3.6)
    for axes, link in zip(plots, links, strict=True):
        for row in where(rows, profile=link):
            delays, later = [row[f"p{at}_ms"] for at in PERCENTILES], [100 - at for at in PERCENTILES]
            label, colour, _ = STYLES[row["contender"]]
            axes.plot(delays, later, color=colour, label=label)
        axes.set(title=link, xlabel="delay (ms)", yscale="log", xlim=(0, None))
        axes.set_yticks([100, 10, 1], ["100%", "10%", "1%"])
    plots[0].set_ylabel("messages that take longer")
    return _with_legend(figure)


def recorded(rows: list[Row]) -> Figure:
    links = _each(rows, "profile")
    down = math.ceil(len(links) / 4)
    title = "Goodput against delay on recorded links: up and to the left is better"
    figure, plots = panels(title, down, math.ceil(len(links) / down), height=1 + 2.8 * down)
    for axes in plots[len(links) :]:
        axes.set_visible(False)
    for axes, link in zip(plots, links, strict=False):
        runs = where(rows, profile=link)
        waits = [max(wait, 1) for wait in column(runs, "queue_p95_ms")]
        for row, wait in zip(runs, waits, strict=True):
            label, colour, marker = STYLES[row["contender"]]
            size, layer = (14, 3) if row["contender"] == "tcpnc" else (7, 2)
            axes.plot(wait, row["of_capacity"], marker, color=colour, label=label, markersize=size, zorder=layer)
        # The cube stretches the top of the scale, where the close results lie.
        axes.set_yscale("function", functions=(lambda share: share**3, np.cbrt))
        axes.set(title=link, xscale="log", xlim=(min(waits) / 3.5, max(waits) * 3.5), ylim=(-0.3, 1.01))
        axes.set_yticks([0, 0.5, 0.7, 0.8, 0.9, 0.95, 1], ["0", "0.5", "0.7", "0.8", "0.9", "0.95", "1"])
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter="")
    figure.supylabel("goodput / capacity (stretched towards 1)", fontsize="medium")
    for axes in plots[: len(links)][-math.ceil(len(links) / down) :]:
        axes.set_xlabel("queue, 95th percentile (ms)")
    return _with_legend(figure)


def bonding(rows: list[Row]) -> Figure:
    figure, plots = panels("Two links at once", 1, 3)
    shown = (
        ("bulk", "of_capacity", "goodput / capacity of both links", "{:.2f}"),
        ("bulk", "pause_ms", "longest pause in a download (ms)", "{:.0f}"),
        ("messages", "p99_ms", "delay of messages, 99th percentile (ms)", "{:.0f}"),
    )
    for axes, (workload, figure_name, title, style) in zip(plots, shown, strict=True):
        links = _each(where(rows, workload=workload), "profile")
        for place, (name, (label, colour)) in enumerate(BONDS.items()):
            if runs := where(rows, workload=workload, contender=name):
                places = [links.index(row["profile"]) + (place - 0.5) * 0.4 for row in runs]
                values = column(runs, figure_name)
                lengths = [value if math.isfinite(value) else 0 for value in values]
                bars = axes.barh(places, lengths, 0.38, color=colour, label=label)
                texts = [style.format(value) if math.isfinite(value) else "never arrived" for value in values]
                axes.bar_label(bars, texts, fontsize="x-small", padding=2)
        axes.set_yticks(range(len(links)), links)
        axes.set(xlabel=title, xmargin=0.15)
        axes.invert_yaxis()
    return _with_legend(figure)


def _each(rows: list[Row], name: str) -> list[str]:
    return list(dict.fromkeys(row[name] for row in rows))


def _with_legend(figure: Figure) -> Figure:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=len(entries),
        fontsize="small",
        frameon=False,
    )
    return figure

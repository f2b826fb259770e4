"""Draws a connection's curves. Importing this needs matplotlib."""

import io
import math
from itertools import groupby

from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tcpnc_udp.cli.records.curves import Curve, Curves

_STATE_COLOURS = {"stalled": "black", "standby": "0.85"}


def draw(title: str, times: Curve, panels: dict[str, Curves], phases: dict[str, list[str]], kind: str) -> bytes:
    """`phases` has a row for each path, whose curves then share a colour."""
    heights = [0.2 * len(phases)] * bool(phases) + [1.2] * len(panels)
    with rc_context({"text.parse_math": False, "legend.fontsize": "small"}):  # names come from the file
        figure = Figure(figsize=(10, 1 + sum(heights) + 0.25 * len(heights)), layout="constrained")
        figure.suptitle(title)
        figure.subplots(len(heights), sharex=True, height_ratios=heights)
        if phases:
            _draw_phases(figure.axes[0], times, phases)
        paths = [name for name in phases if name]
        for axes, (label, curves) in zip(figure.axes[bool(phases) :], panels.items(), strict=True):
            _draw_curves(axes, times, label, curves, paths)
        figure.axes[-1].set_xlabel("seconds")
        figure.align_ylabels()
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=110)
    return picture.getvalue()


def _draw_curves(axes: Axes, times: Curve, label: str, curves: Curves, paths: list[str]) -> None:
    others = 0
    for name, curve in curves.items():
        if (path := name.partition(", ")[0]) in paths:
            colour, second = f"C{paths.index(path)}", name != path
        else:
            colour, second = "0.2" if paths else f"C{others}", others > 0
            others += 1
        axes.plot(times, curve, "--" if second else "-", color=colour, label=name, linewidth=1.2)
    floor = float(label == "redundancy")
    span = max((value - floor for curve in curves.values() for value in curve if math.isfinite(value)), default=0)
    span = span if span > 0 else 1
    axes.set(ylabel=label, ylim=(floor - span / 50, floor + span * 1.1))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=math.ceil(len(curves) / 6))


def _draw_phases(axes: Axes, times: Curve, phases: dict[str, list[str]]) -> None:
    words = list(dict.fromkeys(word for row in phases.values() for word in row if word))
    plain = [word for word in words if word not in _STATE_COLOURS]
    colours = {word: to_hex(colormaps["Set2"](index % 7)) for index, word in enumerate(plain)} | _STATE_COLOURS
    for place, row in enumerate(phases.values()):
        spans: dict[str, list[tuple[float, float]]] = {word: [] for word in ("", *words)}
        first = 0
        for word, run in groupby(row):
            after = first + len(list(run))
            spans[word].append((times[first], times[min(after, len(times) - 1)] - times[first]))
            first = after
        for word in words:
            axes.broken_barh(spans[word], (place - 0.4, 0.8), facecolor=colours[word])
    axes.set_yticks(range(len(phases)), [name or "phase" for name in phases], fontsize="small")
    axes.set_ylim(len(phases) - 0.5, -0.5)
    handles = [Patch(facecolor=colours[word], label=word) for word in words]
    axes.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, ncols=min(len(words), 7))

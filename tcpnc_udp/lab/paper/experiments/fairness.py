"""A second flow joins halfway, with no loss and R = 1."""

from functools import partial
from statistics import fmean

from matplotlib.figure import Figure

from tcpnc_udp.lab.paper.experiments import Row, Run, Settings, column, where
from tcpnc_udp.lab.paper.experiments.drawing import LABELS, panels
from tcpnc_udp.lab.paper.tandem import Protocol, Tandem, mbit
from tcpnc_udp.lab.simulation.scenarios import jain_index

CASES: list[tuple[Protocol, Protocol]] = [("paper", "paper"), ("tcp", "paper"), ("tcp", "tcp")]
INTERVAL = 2.5
SETTLED = 0.75  # shares are compared from this far into the run


def plan(settings: Settings) -> list[Run]:
    return [partial(share, *case, settings.duration(2000, 400), settings.seed) for case in CASES]


def share(first: Protocol, second: Protocol, seconds: float, seed: int) -> list[Row]:
    tandem = Tandem(0, seed)
    tandem.add_flow(first, 1)
    tandem.add_flow(second, 1, start=seconds / 2)
    tandem.network.run_until(seconds)
    rows = []
    for step in range(1, int(seconds / INTERVAL) + 1):
        row: Row = {"first": first, "second": second, "time": step * INTERVAL}
        for name, flow in zip(("first", "second"), tandem.flows, strict=True):
            rate = flow.deliveries.rate(row["time"] - INTERVAL, row["time"])
            row |= {f"{name}_mbit": mbit(rate), f"{name}_payload_mbit": mbit(rate, flow.deliveries.payload_bytes)}
        rows.append(row)
    return rows


def settled_rates(series: list[Row], unit: str = "mbit") -> list[float]:
    late = series[int(SETTLED * len(series)) :]
    return [fmean(column(late, f"{name}_{unit}")) for name in ("first", "second")]


def draw(rows: list[Row]) -> Figure:
    figure, plots = panels("Fairness: a second flow joins halfway (no loss, R = 1)", 1, len(CASES), height=3.8)
    for axes, (first, second) in zip(plots, CASES, strict=True):
        series = where(rows, first=first, second=second)
        for name, protocol, colour in (("first", first, "C0"), ("second", second, "C1")):
            label = f"{name}: {LABELS[protocol]}"
            axes.plot(column(series, "time"), column(series, f"{name}_mbit"), colour, linewidth=0.8, label=label)
        axes.set(title=f"Jain index {jain_index(settled_rates(series)):.4f}", xlabel="seconds", ylim=(0, 1.25))
        axes.legend(fontsize="small", loc="upper right")
    plots[0].set_ylabel("delivered (Mbit/s)")
    return figure


def findings(rows: list[Row]) -> list[str]:
    lines = []
    for first, second in CASES:
        series = where(rows, first=first, second=second)
        whole, payload = settled_rates(series), settled_rates(series, "payload_mbit")
        lines.append(
            f"{LABELS[first]}, then {LABELS[second]}: {whole[0]:.3f} and {whole[1]:.3f} Mbit/s "
            f"({payload[0]:.3f} and {payload[1]:.3f} less headers), Jain index {jain_index(whole):.4f}"
        )
    return lines

"""Throughput and delay against the loss on each link, with paper mode at its best R."""

from functools import partial

from matplotlib.figure import Figure

from tcpnc_udp.lab.paper.experiments import Row, Run, Settings, column, where
from tcpnc_udp.lab.paper.experiments.drawing import LABELS, THEORY, compare, label_comparison, panels
from tcpnc_udp.lab.paper.experiments.pairs import run_pair
from tcpnc_udp.lab.paper.tandem import arrival_chance

LOSSES = (0.0, 0.01, 0.02, 0.03, 0.04, 0.05)
QUICK_LOSSES = (0.0, 0.01, 0.03, 0.05)
MARGINS = (1.01, 1.02)  # over the ideal R, at which decoding falls ever further behind


def plan(settings: Settings) -> list[Run]:
    run = partial(run_pair, seconds=settings.duration(500, 200), seed=settings.seed)
    margins = MARGINS[-1:] if settings.quick else MARGINS
    runs: list[Run] = []
    for loss in QUICK_LOSSES if settings.quick else LOSSES:
        factors = [round(margin / arrival_chance(loss), 3) for margin in margins] if loss else [1.0]
        runs += [partial(run, "paper", loss, factor) for factor in factors]
        runs += [partial(run, "adaptive", loss, None), partial(run, "tcp", loss, None)]
    return runs


def best_rows(rows: list[Row], protocol: str) -> list[Row]:
    """For each loss, the run that delivered most."""
    losses = sorted(set(column(rows, "loss")))
    return [max(where(rows, protocol=protocol, loss=loss), key=lambda row: row["mbit"]) for loss in losses]


def draw(rows: list[Row]) -> Figure:
    figure, (throughput, delay) = panels("Loss: two flows, with paper mode at its best R", 1, 2, height=4.6)
    coded = best_rows(rows, "paper")
    percents = column(coded, "loss", 100)
    throughput.plot(percents, column(coded, "capacity_mbit"), label="capacity", **THEORY)
    for protocol in LABELS:
        compare(throughput, delay, protocol, percents, best_rows(rows, protocol))
    label_comparison(throughput, delay, "loss on each of four links (%)")
    return figure


def findings(rows: list[Row]) -> list[str]:
    lines = []
    for protocol, label in LABELS.items():
        worst = min(best_rows(rows, protocol), key=lambda row: row["mbit"] / row["capacity_mbit"])
        whole, payload = (worst[name] / worst["capacity_mbit"] for name in ("mbit", "payload_mbit"))
        lines.append(
            f"{label}: at worst {whole:.1%} of capacity ({payload:.1%} less headers), at {worst['loss']:.0%} loss"
        )
    return lines

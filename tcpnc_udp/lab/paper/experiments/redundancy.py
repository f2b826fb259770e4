"""Throughput and delay against R, at 5% loss on each link."""

from functools import partial

from matplotlib.figure import Figure

from tcpnc_udp.lab.paper.experiments import Row, Run, Settings, column, where
from tcpnc_udp.lab.paper.experiments.drawing import COLOURS, PUBLISHED, THEORY, compare, label_comparison, panels
from tcpnc_udp.lab.paper.experiments.pairs import run_pair
from tcpnc_udp.lab.paper.tandem import arrival_chance, fair_share

LOSS = 0.05
FACTORS = (1.0, 1.05, 1.1, 1.15, 1.2, 1.22, 1.23, 1.24, 1.25, 1.27, 1.3, 1.4, 1.5)
QUICK_FACTORS = (1.0, 1.1, 1.2, 1.25, 1.3, 1.5)
PAPER_FIGURES = {1.0: 0.011, 1.25: 0.399}


def plan(settings: Settings) -> list[Run]:
    run = partial(run_pair, seconds=settings.duration(1000, 250), seed=settings.seed)
    coded: list[Run] = [
        partial(run, "paper", LOSS, factor) for factor in (QUICK_FACTORS if settings.quick else FACTORS)
    ]
    return [*coded, partial(run, "adaptive", LOSS, None), partial(run, "tcp", LOSS, None)]


def draw(rows: list[Row]) -> Figure:
    figure, (throughput, delay) = panels("Redundancy: two flows, 5% loss on each of four links", 1, 2, height=4.6)
    coded = where(rows, protocol="paper")
    factors = column(coded, "redundancy")
    throughput.axhline(fair_share(LOSS), label="capacity", **THEORY)
    throughput.plot(list(PAPER_FIGURES), list(PAPER_FIGURES.values()), label="the paper's figures", **PUBLISHED)
    throughput.plot(factors, column(coded, "seen_mbit"), color=COLOURS["paper"], alpha=0.35, label="paper mode, seen")
    compare(throughput, delay, "paper", factors, coded)
    for protocol in ("adaptive", "tcp"):  # neither has an R to set
        compare(throughput, delay, protocol, [factors[0], factors[-1]], 2 * where(rows, protocol=protocol), marker="")
    delay.axvline(1 / arrival_chance(LOSS), **THEORY)
    delay.annotate(" ideal R", (1 / arrival_chance(LOSS), 0.96), xycoords=("data", "axes fraction"), fontsize="small")
    label_comparison(throughput, delay, "redundancy R")
    return figure


def findings(rows: list[Row]) -> list[str]:
    coded = where(rows, protocol="paper")
    peak = max(coded, key=lambda row: row["mbit"])
    [adaptive], [tcp] = where(rows, protocol="adaptive"), where(rows, protocol="tcp")
    return [
        f"peak, at R = {peak['redundancy']}: {_describe(peak)}; the paper has 0.399 near R = 1.25",
        f"no redundancy: {_describe(coded[0])}; the paper has 0.011",
        f"uncoded TCP: {_describe(tcp)}; the paper has 0.0062 and 0.0072",
        f"default mode: {_describe(adaptive)}",
    ]


def _describe(row: Row) -> str:
    rates = f"{row['mbit']:.4f} Mbit/s a flow ({row['payload_mbit']:.4f} less headers)"
    return f"{rates}, p99 delay {row['p99_delay']:.1f} s"

"""tcpnc beside its peers, as two plots and their tables: goodput against loss, and the delay of messages."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from bench.profiles import PROFILES, Profile
from bench.race import clean_up_on_sigterm, race
from tcpnc_udp.lab.paper.experiments import Row, as_csv, column, where
from tcpnc_udp.lab.paper.experiments.drawing import as_png, panels

COLOURS = {"tcpnc": "C0", "bbr": "C1", "kcptun": "C2", "kcptun-nofec": "C8", "cubic": "C3", "aioquic": "C4"}
LINK = Profile(25, 100)
LOSSES = (0, 0.02, 0.05, 0.1, 0.2, 0.3)
DELAY_PROFILES = ("wifi", "bursty", "longhaul", "awful")
DELAY_CONTENDERS = ("tcpnc", "bbr", "kcptun")
PERCENTILES = (0, 10, 25, 50, 60, 70, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8)


def measure_goodput(seconds: float, seed: int) -> list[Row]:
    return [
        {"contender": name, "loss": loss} | race("bulk", replace(LINK, loss=loss), name, seconds, seed)
        for loss in LOSSES
        for name in COLOURS
    ]


def draw_goodput(rows: list[Row]) -> Figure:
    figure, (goodput, cost) = panels(f"{LINK.mbit} Mbit/s, RTT {LINK.rtt_ms} ms, loss in both directions", 1, 2)
    for name, colour in COLOURS.items():
        runs = [row for row in where(rows, contender=name) if "failed" not in row]
        for axes, figure_name in ((goodput, "of_capacity"), (cost, "wire_per_byte")):
            axes.plot(column(runs, "loss", 100), column(runs, figure_name), "o-", color=colour, label=name)
    goodput.set(xlabel="loss (%)", ylabel="goodput / capacity", ylim=(0, 1))
    cost.set(xlabel="loss (%)", ylabel="bytes sent for each byte delivered", ylim=(0.9, None))
    cost.legend(fontsize="small")
    return figure


def measure_delay(seconds: float, seed: int) -> list[Row]:
    rows = []
    for profile in DELAY_PROFILES:
        for name in DELAY_CONTENDERS:
            figures = race("messages", PROFILES[profile], name, seconds, seed)
            delays = figures.get("delays_ms", [math.nan])
            row = {"profile": profile, "contender": name, "wire_per_byte": figures.get("wire_per_byte")}
            rows.append(row | {f"p{at}_ms": round(delays[int(at / 100 * len(delays))], 1) for at in PERCENTILES})
    return rows


def draw_delay(rows: list[Row]) -> Figure:
    figure, plots = panels("One-way delay of 200 messages a second", 1, len(DELAY_PROFILES), height=3.6)
    for axes, profile in zip(plots, DELAY_PROFILES, strict=True):
        for row in where(rows, profile=profile):
            delays, later = [row[f"p{at}_ms"] for at in PERCENTILES], [100 - at for at in PERCENTILES]
            axes.plot(delays, later, color=COLOURS[row["contender"]], label=row["contender"])
        axes.set(title=profile, xlabel="delay (ms)", yscale="log", xlim=(0, None))
        axes.set_yticks([100, 10, 1], ["100%", "10%", "1%"])
    plots[0].set_ylabel("messages that take longer")
    plots[0].legend(fontsize="small")
    return figure


def main() -> None:
    studies = {"goodput": (measure_goodput, draw_goodput), "delay": (measure_delay, draw_delay)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--out", type=Path, required=True, help="directory for peers-STUDY.png and .csv")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    clean_up_on_sigterm()
    args.out.mkdir(parents=True, exist_ok=True)
    measure, draw = studies[args.study]
    rows = measure(args.seconds, args.seed)
    (args.out / f"peers-{args.study}.csv").write_text(as_csv(rows))
    (args.out / f"peers-{args.study}.png").write_bytes(as_png(draw(rows)))


if __name__ == "__main__":
    main()

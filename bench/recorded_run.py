"""Plots one transfer over a recorded link, on the virtual clock."""

import argparse

from matplotlib.figure import Figure

from tcpnc_udp.config import Emulation
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.testbed import Testbed

SECONDS, STEP = 60, 0.25
RTT, QUEUE = 0.06, 250


def run(down: str, up: str) -> dict[str, list[float]]:
    forward, backward = (Link(Emulation(trace=file, delay=RTT / 2, queue=QUEUE), start=0) for file in (down, up))
    bed = Testbed(forward, backward, seed=1)
    reader, _ = bed.add_flow()
    series: dict[str, list[float]] = {name: [] for name in ("time", "capacity", "delivered", "queue", "target")}
    while (began := bed.network.now) < SECONDS:
        before = reader.received
        outcome, connection = bed.measure(reader, STEP), bed.flows[0].client.connection
        series["time"].append(bed.network.now)
        series["capacity"].append(forward.offered_bytes(began, bed.network.now) / STEP / 125_000)
        series["delivered"].append((reader.received - before) / STEP / 125_000)
        series["queue"].append(1000 * outcome.queue_seconds)
        series["target"].append(1000 * connection.statistics().target if connection else 0)
    return series


def draw(series: dict[str, list[float]]) -> Figure:
    figure, time = Figure(figsize=(9, 5), layout="constrained"), series["time"]
    rates, delays = figure.subplots(2, sharex=True)
    rates.fill_between(time, series["capacity"], color="0.85", label="capacity")
    rates.plot(time, series["delivered"], linewidth=1, label="delivered")
    rates.set(ylabel="Mbit/s", ylim=(0, None))
    delays.plot(time, series["queue"], linewidth=1, label="queue")
    delays.plot(time, series["target"], label="target")
    delays.set(xlabel="seconds", ylabel="ms", xlim=(0, SECONDS), ylim=(0, None))
    for axes in (rates, delays):
        axes.legend(loc="upper right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("down", help="the capacity on the data's way, in Mahimahi's format")
    parser.add_argument("up", help="the capacity on the way back")
    parser.add_argument("picture", help="the file to write")
    args = parser.parse_args()
    draw(run(args.down, args.up)).savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()

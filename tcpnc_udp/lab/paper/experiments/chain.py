"""The queueing theorem: the rate and the queues of a daisy chain whose relays recode."""

import math
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcpnc_udp.lab.paper.daisy_chain import DaisyChain, in_transit, theorem_queues
from tcpnc_udp.lab.paper.experiments import Row, Run, Settings, column, where
from tcpnc_udp.lab.paper.experiments.drawing import THEORY, panels

CHAINS = {"equal": (0.8, 0.8, 0.8, 0.8), "unequal": (0.9, 0.6, 0.8, 0.7)}
RATES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
LOADS = {0.625: 100_000, 0.95: 500_000}  # shares of min(mu), and slots: a queue near capacity changes slowly
RATE_SLOTS = 5000
RELAYS = ("recoding", "forwarding")


def plan(settings: Settings) -> list[Run]:
    runs: list[Run] = []
    shortening = 10 if settings.quick else 1
    for chain in CHAINS:
        runs += [partial(rates, chain, relays, RATE_SLOTS // shortening, settings.seed) for relays in RELAYS]
        runs += [partial(queues, chain, load, slots // shortening, settings.seed) for load, slots in LOADS.items()]
    return runs


def rates(chain: str, relays: str, slots: int, seed: int) -> list[Row]:
    """Packets for each slot, counting the slots that it takes to decode the last of them."""
    rows = []
    for rate in RATES:
        model = DaisyChain(CHAINS[chain], seed, recoding=relays == "recoding")
        model.run(rate, slots)
        model.drain()
        setting = {"measure": "rate", "chain": chain, "relays": relays, "arrival_rate": rate}
        rows.append(setting | {"delivered_rate": model.delivered / model.slots})
    return rows


def queues(chain: str, load: float, slots: int, seed: int) -> list[Row]:
    """Each node's mean queue. It is stable if the second half of the run is like the first."""
    links = CHAINS[chain]
    rate, model = load * min(links), DaisyChain(links, seed)
    halves = model.run(rate, slots // 2), model.run(rate, slots // 2)
    setting = {"measure": "queue", "chain": chain, "relays": "recoding", "arrival_rate": rate, "load": load}
    nodes = zip(*halves, in_transit(rate, links), theorem_queues(rate, links), strict=True)
    return [
        setting
        | {"delivered_rate": model.delivered / model.slots, "node": node, "first_half": early, "second_half": late}
        | {"queue": (early + late) / 2, "queue_less_transit": (early + late) / 2 - transit, "theorem": theorem}
        for node, (early, late, transit, theorem) in enumerate(nodes, 1)
    ]


def draw(rows: list[Row]) -> Figure:
    figure, plots = panels("Daisy chain: relays that recode, keep witnesses and drop them", len(CHAINS), 3, height=6.8)
    remaining = iter(plots)
    for chain, links in CHAINS.items():
        _draw_rates(next(remaining), where(rows, measure="rate", chain=chain), links)
        for load in LOADS:
            _draw_queues(next(remaining), where(rows, measure="queue", chain=chain, load=load))
    for axes in plots[:2]:
        axes.legend(fontsize="small", loc="upper left")
    return figure


def _draw_rates(axes: Axes, rows: list[Row], links: tuple[float, ...]) -> None:
    for relays, colour in zip(RELAYS, ("C0", "C3"), strict=True):
        axes.plot(RATES, column(where(rows, relays=relays), "delivered_rate"), ".-", color=colour, label=relays)
    for name, limit in (("least μ", min(links)), ("product of μ", math.prod(links))):
        axes.axhline(limit, **THEORY)
        axes.text(RATES[-1], limit + 0.02, name, ha="right", fontsize="small")
    title = f"μ = {', '.join(map(str, links))}"
    axes.set(title=title, xlabel="arrivals a slot", ylabel="delivered a slot", ylim=(0, 1))


def _draw_queues(axes: Axes, rows: list[Row]) -> None:
    bars = {"queue": "measured", "queue_less_transit": "measured, less transit", "theorem": "theorem"}
    for shift, (name, label), colour in zip((-0.27, 0, 0.27), bars.items(), ("lightblue", "C0", "0.35"), strict=True):
        axes.bar([row["node"] + shift for row in rows], column(rows, name), 0.27, color=colour, label=label)
    axes.set(title=f"{rows[0]['load']:.1%} of the least μ", xlabel="node (1 is the source)", ylabel="mean queue")
    axes.set(xticks=column(rows, "node"), ylim=(0, 1.45 * max(column(rows, "queue"))))


def findings(rows: list[Row]) -> list[str]:
    lines = []
    for chain, links in CHAINS.items():
        recoded, forwarded = (
            where(rows, measure="rate", chain=chain, relays=relays)[-1]["delivered_rate"] for relays in RELAYS
        )
        lines.append(
            f"{chain} links, overloaded: {recoded:.3f} a slot with recoding (least mu {min(links)}), "
            f"{forwarded:.3f} with forwarding (product {math.prod(links):.3f})"
        )
        for load in LOADS:
            nodes = where(rows, measure="queue", chain=chain, load=load)
            error = max(abs(row["queue_less_transit"] / row["theorem"] - 1) for row in nodes)
            lines.append(f"{chain} links, {load:.1%} load: queues less transit are within {error:.1%} of the theorem")
    return lines

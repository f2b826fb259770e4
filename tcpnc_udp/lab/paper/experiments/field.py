"""What the paper leaves open: how much a small field costs."""

from functools import partial

from matplotlib.figure import Figure

from tcpnc_udp.lab.paper.coded_tcp import CodedTcpFlow
from tcpnc_udp.lab.paper.experiments import Row, Run, Settings, column
from tcpnc_udp.lab.paper.experiments.drawing import THEORY, panels
from tcpnc_udp.lab.paper.fields import Field, count_misses
from tcpnc_udp.lab.paper.tandem import FIRST_START, PACKET_BYTES, Tandem, fair_share

ORDERS = (2, 4, 16, 256, 65536)
LOSS, REDUNDANCY = 0.05, 1.25
DRAWS = 10_000  # for each receiver
ANSWERS = {"ignored": "duplicate ACKs ignored, as in paper mode", "heeded": "duplicate ACKs cause fast retransmit"}


def plan(settings: Settings) -> list[Run]:
    receivers, seconds = 100 if settings.quick else 1000, settings.duration(600, 160)
    return [partial(study, order, receivers, seconds, settings.seed) for order in ORDERS]


def study(order: int, receivers: int, seconds: float, seed: int) -> list[Row]:
    field = Field(order)
    trials, misses = receivers * DRAWS, count_misses(field, receivers, DRAWS, seed)
    row: Row = {"order": order, "trials": trials, "misses": misses, "seen_next": 1 - misses / trials}
    row["lemma"] = 1 - 1 / order
    for answer in ANSWERS:
        row[f"{answer}_seen_mbit"] = throughput(field, seconds, seed, fast_retransmit=answer == "heeded")
    return [row]


def throughput(field: Field, seconds: float, seed: int, *, fast_retransmit: bool) -> float:
    """Of each of two flows, at the paper's best R."""
    tandem = Tandem(LOSS, seed)
    flow = partial(CodedTcpFlow, field=field, redundancy=REDUNDANCY, fast_retransmit=fast_retransmit)
    tandem.flows += [flow(tandem.network, tandem.forward, tandem.backward, PACKET_BYTES, FIRST_START) for _ in range(2)]
    return tandem.measure(seconds).seen_mbit


def draw(rows: list[Row]) -> Figure:
    figure, (chance, rate) = panels("Field size", 1, 2)
    chance.plot(ORDERS, [1 / order for order in ORDERS], label="the lemma: 1/q", **THEORY)
    chance.plot(ORDERS, [row["misses"] / row["trials"] for row in rows], "o", label="measured")
    chance.set(ylabel="chance that the next packet stays unseen", yscale="log", title="one reception")
    rate.axhline(fair_share(LOSS), label="capacity", **THEORY)
    for answer, label in ANSWERS.items():
        rate.plot(ORDERS, column(rows, f"{answer}_seen_mbit"), "o-", label=label)
    rate.set(ylabel="seen by each flow (Mbit/s)", ylim=(0, 0.43), title="two flows, 5% loss on each link, R = 1.25")
    for axes in figure.axes:
        axes.set_xscale("log", base=2)
        axes.set_xticks(ORDERS, [str(order) for order in ORDERS])
        axes.set_xlabel("q, the size of the field")
        axes.margins(x=0.08)
        axes.legend(fontsize="small")
    return figure


def findings(rows: list[Row]) -> list[str]:
    return [
        f"GF({row['order']}): the next packet is seen with chance {row['seen_next']:.6f} (lemma {row['lemma']:.6f}); "
        f"{row['ignored_seen_mbit']:.3f} Mbit/s a flow, or {row['heeded_seen_mbit']:.3f} with fast retransmit"
        for row in rows
    ]

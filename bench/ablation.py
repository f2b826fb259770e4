"""What each rule of the default law is worth: the same links, with the rule and without it, on the virtual clock."""

import argparse
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from statistics import mean
from typing import NamedTuple
from unittest.mock import patch

from bench.ablation_links import LINKS, Figures
from tcpnc_udp.control import model, tuning
from tcpnc_udp.control.ceiling import Ceiling
from tcpnc_udp.control.cross_traffic import CrossTraffic
from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.forecast import Forecast
from tcpnc_udp.control.link_loss import LinkLoss
from tcpnc_udp.control.model import PathModel

Switch = Callable[[], AbstractContextManager[object]]


class Rule(NamedTuple):
    link: str  # the kind that needs it
    off: Switch


def retuned(**numbers: float) -> Switch:
    return lambda: patch.multiple(tuning, **numbers)  # type: ignore[call-overload]


def replaced(owner: object, name: str, replacement: object = lambda *_: None) -> Switch:
    return partial(patch.object, owner, name, replacement)


ADD_SAMPLE = Delivery.add


def add_whole_gaps(delivery: Delivery, feedback: Feedback, span: float, horizon: float, _waited: float) -> None:
    ADD_SAMPLE(delivery, feedback, span, horizon, math.inf)


RULES = {
    "quick start": Rule("long path, first 3 s", retuned(SMALL_GROWTH=2)),
    "boost": Rule("rate times four", retuned(MAX_BOOST=0)),
    "held rate": Rule("after a lull", replaced(Delivery, "hold")),
    "idle time": Rule("pausing hosts", replaced(Delivery, "add", add_whole_gaps)),
    "return wait": Rule("bunched ACKs", retuned(RETURN_SPREAD=0)),
    "reserve": Rule("cellular", retuned(SWING_WEIGHT=0)),
    "forecast": Rule("busy Wi-Fi", replaced(Forecast, "after", lambda _, measured: measured)),
    "admitted share": Rule("cellular, small buffer", replaced(PathModel, "admitted", 1)),
    "ProbeRTT": Rule("four flows", retuned(PROBE_RTT_PERIOD=1e9)),
    "route watch": Rule("RTT doubled", replaced(CrossTraffic, "watch_route")),
    "Compete": Rule("beside CUBIC", retuned(LOSSY=-1)),
    "ProbeLoss": Rule("policer", replaced(LinkLoss, "in_doubt", replacement=False)),
    "ceiling": Rule("policer", replaced(Ceiling, "on_overflow")),
    "fitted target": Rule("shallow buffer", replaced(model, "fitted", lambda target, *_: target)),
}


@cache
def run(link: str, without: str | None, seeds: int) -> Figures:
    with RULES[without].off() if without else nullcontext():
        runs = [LINKS[link](seed) for seed in range(1, seeds + 1)]
    return Figures(*map(mean, zip(*runs, strict=True)))


def describe(figures: Figures) -> str:
    return f"{figures.share:.2f} / {1000 * figures.queue:.0f} ms / {figures.overflow:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE", help=f"all by default: {', '.join(RULES)}")
    parser.add_argument("--every-link", action="store_true", help="and not only the kind that a rule is for")
    parser.add_argument("--seeds", type=int, default=2, help="how many runs are averaged")
    args = parser.parse_args()
    if unknown := set(args.rules) - set(RULES):
        parser.error(f"no such rule: {', '.join(sorted(unknown))}")
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    print("| rule | link | with: share / queue / overflow | without |\n| --- | --- | --- | --- |")
    for name in args.rules or RULES:
        for link in LINKS if args.every_link else [RULES[name].link]:
            cells = name, link, *(describe(run(link, without, args.seeds)) for without in (None, name))
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()

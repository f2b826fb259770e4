"""What the contenders are asked to carry, and the figures taken. The first quarter of a run is left out."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from bench.flows import Flow, reads
from bench.profiles import Profile
from bench.track import Counters, Track

MESSAGE_BYTES = 1000
KEYSTROKE_BYTES = 40
BYTES_IN_A_MBIT = 125_000

Figures = dict[str, Any]


def bulk(track: Track, flows: list[Flow], seconds: float) -> Figures:
    """Every flow sends as fast as it can."""
    measured = seconds * 3 / 4
    for flow in flows:
        flow.flood()
    list(reads(flows, seconds - measured))
    before, start, cpu = track.counters(), [flow.delivered for flow in flows], track.cpu_seconds()
    times = [time.monotonic(), *(time.monotonic() for _ in reads(flows, measured)), time.monotonic()]
    after, cores = track.counters(), round((track.cpu_seconds() - cpu) / measured, 2)
    gained = [flow.delivered - offset for flow, offset in zip(flows, start, strict=True)]
    mbit = [round(count / BYTES_IN_A_MBIT / measured, 3) for count in gained]
    if not after:
        return {"mbit": sum(mbit), "cores": cores}
    wire = {name: _total(after, name) - _total(before, name) for name in after[0]}
    capacity = sum(
        capacity_mbit(link, new["offered_bytes"] - old["offered_bytes"], seconds - measured, seconds)
        for link, old, new in zip(track.profile.links, before, after, strict=True)
    )
    hops = track.profile.hops  # a chain is measured against one hop, its minimum cut
    return {
        "mbit": round(sum(mbit), 3),
        **({"least_share": round(min(mbit) / (sum(mbit) or 1), 2), "each": mbit} if len(flows) > 1 else {}),
        "of_capacity": round(sum(mbit) / (capacity / hops), 3),
        "wire_per_byte": round(wire["bytes"] / hops / max(sum(gained), 1), 2),
        "overflow": round(wire["overflowed"] / max(wire["packets"], 1), 3),
        "queue_ms": round(1000 * wire["queue_seconds"] / max(wire["packets"] - wire["overflowed"], 1), 1),
        "queue_p95_ms": max(counters["p95_ms"] for counters in after),
        "pause_ms": round(1000 * max(later - earlier for earlier, later in pairwise(times))),
        "cores": cores,
    }


def messages(track: Track, flows: list[Flow], seconds: float) -> Figures:
    """A light stream: a fifth of the link's rate, and at most 200 messages a second."""
    rate = min(200, track.profile.mbit * BYTES_IN_A_MBIT / 5 / MESSAGE_BYTES)
    before = wire_bytes(track)
    figures = _delays(flows, rate, MESSAGE_BYTES, seconds)
    return figures | {"wire_per_byte": round((wire_bytes(track) - before) / flows[0].delivered, 2)}


def typing(track: Track, flows: list[Flow], seconds: float) -> Figures:
    """Twenty keystrokes a second on the first flow, while the second fills the link."""
    if len(flows) != 2:
        raise SystemExit("typing needs two flows, such as tunnel+tunnel")
    flows[1].flood()
    figures = _delays(flows, 20, KEYSTROKE_BYTES, seconds)
    return figures | {"mbit": round(flows[1].delivered / BYTES_IN_A_MBIT / seconds, 2)}


def short(track: Track, flows: list[Flow], seconds: float) -> Figures:
    """Seconds for the first 1 MB of a new connection."""
    flows[0].flood()
    begin = time.monotonic()
    for _ in reads(flows[:1], seconds):
        if flows[0].delivered > 1_000_000:
            return {"seconds": round(time.monotonic() - begin, 2)}
    return {"seconds": math.inf}


WORKLOADS: dict[str, Callable[[Track, list[Flow], float], Figures]] = {
    "bulk": bulk,
    "messages": messages,
    "typing": typing,
    "short": short,
}


def headline(figures: Figures) -> Figures:
    return {name: value for name, value in figures.items() if name != "delays_ms"}


def percentiles(delays_ms: list[float]) -> Figures:
    ordered = sorted(delays_ms)
    return {f"p{q}_ms": round(ordered[len(ordered) * q // 100], 1) for q in (50, 90, 99)}


def wire_bytes(track: Track) -> float:
    """Put on the links so far, forwards. On a chain, it is the mean of the hops."""
    return _total(track.counters(), "bytes") / track.profile.hops


def _total(links: list[Counters], name: str) -> float:
    return sum(counters[name] for counters in links)


def capacity_mbit(link: Profile, offered_bytes: float, begin: float, end: float) -> float:
    """The Mbit/s that could have arrived between those seconds of the run. Only a recording counts `offered_bytes`."""
    mbit = offered_bytes / BYTES_IN_A_MBIT / (end - begin) or link.police_mbit or link.mbit
    down = max(min(link.outage[1], end) - max(link.outage[0], begin), 0) / (end - begin)
    return mbit * (1 - link.loss) * (1 - down)


def _delays(flows: list[Flow], rate: float, size: int, seconds: float) -> Figures:
    """One-way delays of evenly spaced messages on the first flow. `delays_ms` holds them all, sorted."""
    flow, count, begin = flows[0], int(rate * seconds), time.monotonic()
    arrivals: list[float] = []

    def tick() -> None:
        with contextlib.suppress(OSError):
            for index in range(count):
                time.sleep(max(0, begin + index / rate - time.monotonic()))
                flow.write(size)

    threading.Thread(target=tick, daemon=True).start()
    for _ in reads(flows, seconds + 5):
        arrivals += [time.monotonic()] * ((flow.delivered - 1) // size - len(arrivals))
        if len(arrivals) == count:
            break
    undelivered = count - len(arrivals)
    arrivals += [math.inf] * undelivered
    steady = sorted(1000 * (arrivals[index] - begin - index / rate) for index in range(count // 4, count))
    return percentiles(steady) | {"undelivered": undelivered, "delays_ms": [round(delay, 2) for delay in steady]}

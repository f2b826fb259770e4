"""From one connection's samples to what `tcpnc plot` draws. A curve has a value for each sample, or NaN."""

import math
from collections import Counter
from collections.abc import Callable

from tcpnc_udp.cli.records.traces import Sample

_RATE_SECONDS = 0.5  # rates are averaged over this long
_MOST_PATHS = 8  # a long connection may have gone through many more; the busiest are drawn

Curve = list[float]
Curves = dict[str, Curve]
Series = list[Sample]  # of the connection, or of one path, whose sample is empty while it does not exist


def moved(sample: Sample) -> float:
    return float(sample["bytes_acknowledged"] + sample["bytes_delivered"])


def paths(samples: Series) -> dict[str, Series]:
    """Each path's own samples under its label, if the connection ever had more than one."""
    labelled = [{f"{path['number']}: {path['name']}": path for path in sample.get("paths", ())} for sample in samples]
    traffic: Counter[str] = Counter()
    for present in labelled:
        for label, path in present.items():
            traffic[label] = max(traffic[label], path["wire_bytes_sent"] + path["wire_bytes_received"])
    busiest = sorted(label for label, _ in traffic.most_common(_MOST_PATHS)) if len(traffic) > 1 else []
    return {label: [present.get(label, {}) for present in labelled] for label in busiest}


def panels(samples: Series) -> dict[str, Curves]:
    """The curves of each panel, for the directions that carried data."""
    outgoing, incoming = _directions(samples)
    times, each_path = _column(samples, "time"), paths(samples)

    def column(name: str, scale: float = 1) -> Curve:
        return _column(samples, name, scale)

    def rates(series: Series, name: str) -> Curve:
        return _rates(times, _column(series, name, 8e-6))

    def directions(curve: Callable[[str], Curve], out: str, back: str) -> Curves:
        return ({"outgoing": curve(out)} if outgoing else {}) | ({"incoming": curve(back)} if incoming else {})

    def by_path(scale: float, **labels: str) -> Curves:
        """With several paths, each curve has its path's label, and any but a path's first has its own too."""
        if not each_path:
            return {label: column(name, scale) for name, label in labels.items()}
        return {
            f"{path}, {label}" if index else path: _column(series, name, scale)
            for path, series in each_path.items()
            for index, (name, label) in enumerate(labels.items())
        }

    def traffic(name: str) -> Curves:
        return {path: rates(series, name) for path, series in each_path.items()}

    loss = directions(lambda name: column(name, 100), "loss", "incoming_loss")
    if each_path and outgoing:
        del loss["outgoing"]
        loss = by_path(100, loss="outgoing") | loss
    controlled = outgoing and "phase" in samples[-1]  # older traces lack it
    pacing = by_path(1e-6, pacing_rate="pacing rate") if controlled and any(column("pacing_rate")) else {}
    waiting = [sample["packets_seen"] - sample["packets_delivered"] for sample in samples]
    drawn = {
        "goodput (Mbit/s)": directions(lambda name: rates(samples, name), "bytes_acknowledged", "bytes_delivered"),
        "sent (Mbit/s)": traffic("wire_bytes_sent") if outgoing else {},
        "received (Mbit/s)": traffic("wire_bytes_received") if incoming else {},
        "pacing (Mbit/s)": pacing,
        "window (kB)": by_path(1e-3, window="congestion window") if outgoing else {},
        "queue (ms)": by_path(1e3, queue="measured", target="target") if controlled else {},
        "RTT (ms)": by_path(1e3, rtt="smoothed", base_rtt="base"),
        "loss (%)": loss,
        "redundancy": directions(column, "redundancy", "incoming_redundancy"),
    }
    if samples[-1].get("datagrams"):
        drawn |= _datagram_panels(times, [sample.get("datagrams") or {} for sample in samples])
    elif incoming:
        drawn["packets"] = {"seen": column("packets_seen"), "delivered": column("packets_delivered")}
        drawn["packets waiting"] = {"seen, not yet delivered": waiting}
    return {label: curves for label, curves in drawn.items() if curves}


def phases(samples: Series) -> dict[str, list[str]]:
    """A word for each sample of each path: its state, or, while it is active and we are sending, its phase."""
    outgoing, _ = _directions(samples)

    def word(sample: Sample) -> str:
        state = sample.get("state", "")
        return str(sample.get("phase", "") if outgoing and state in ("", "active") else state)

    # A lone path's state is not in the connection's own fields.
    lone = [(sample.get("paths") or [sample])[0] for sample in samples]
    rows = {label: [word(sample) for sample in series] for label, series in (paths(samples) or {"": lone}).items()}
    return rows if len(rows) > 1 or set(rows[""]) - {"", "active"} else {}


def _datagram_panels(times: Curve, counts: Series) -> dict[str, Curves]:
    def rates(**labels: str) -> Curves:
        """They are drawn if the first has counted anything."""
        curves = {label: _rates(times, _column(counts, name)) for name, label in labels.items()}
        return curves if counts[-1].get(next(iter(labels))) else {}

    return {
        "datagrams out (1/s)": rates(offered="offered", dropped="dropped at the door", late_at_peer="late at the peer"),
        "datagrams in (1/s)": rates(delivered="delivered", repaired="repaired", late="late"),
        "latency (ms)": {"allowed": _column(counts, "latency", 1e3)},
    }


def _directions(samples: Series) -> tuple[bool, bool]:
    """Whether data went out, and whether it came in."""
    last = samples[-1]
    incoming = last["bytes_delivered"] > moved(last) / 1000
    return last["bytes_acknowledged"] > moved(last) / 1000 or not incoming, incoming


def _column(series: Series, name: str, scale: float = 1) -> Curve:
    return [sample.get(name, math.nan) * scale for sample in series]


def _rates(times: Curve, totals: Curve) -> Curve:
    rates, start = [], 0
    for index, (time, total) in enumerate(zip(times, totals, strict=True)):
        if not total >= totals[max(index - 1, 0)]:  # a path is absent or new, or its replacement counts from 0
            start = index
        while start < index and times[start + 1] <= time - _RATE_SECONDS:
            start += 1
        rates.append((total - totals[start]) / (time - times[start] or math.inf))
    return rates

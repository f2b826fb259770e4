"""What each of several emulated links carried, second by second, beside what they could."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from tcpnc_udp.cli.display import units
from tcpnc_udp.config import Emulation

_MAX_ROWS = 15

Sample = Mapping[str, Any]


def timeline(samples: Sequence[Sample], links: Mapping[str, Emulation]) -> Iterator[str]:
    """The lines of a table, from a sender's trace."""
    began, last = samples[0]["time"], samples[-1]
    step = math.ceil((last["time"] - began) / _MAX_ROWS) or 1
    marks = [next(group) for _, group in itertools.groupby(samples, lambda sample: (sample["time"] - began) // step)]
    if len(marks) > 1 and last["time"] - marks[-1]["time"] < step / 2:  # too short to mean much
        marks.pop()
    yield _row("interval", *(f"via {name}" for name in links), "goodput", "capacity")
    for before, after in itertools.pairwise([*marks, last]):
        start, end = before["time"] - began, after["time"] - began
        if end > start:
            counts = [max(_sent(after, name) - _sent(before, name), 0) for name in links]
            counts.append(after["bytes_acknowledged"] - before["bytes_acknowledged"])
            capacity = capacity_of(links.values(), start, end)
            rates = [units.rate(8 * count / (end - start)) for count in counts]
            yield _row(f"{start:.1f} - {end:.1f} s", *rates, "" if capacity is None else units.rate(capacity))


def capacity_of(links: Collection[Emulation], start: float, end: float) -> float | None:
    """Their mean rate together between two times, less loss and outages. None unless each has a fixed rate."""
    total = 0.0
    for link in links:
        if not link.rate:
            return None
        down, up = link.outage or (0, 0)
        lost = max(min(end, up) - max(start, down), 0)
        total += link.rate * (1 - link.loss) * (1 - lost / (end - start))
    return total


def _sent(sample: Sample, name: str) -> int:
    return sum(path["wire_bytes_sent"] for path in sample["paths"] if path["name"] == name)


def _row(*cells: str) -> str:
    return "".join(f"{cell:>15}" for cell in cells).rstrip()

"""A link's recorded capacity, in Mahimahi's format: each line is the millisecond of a slot for 1,500 bytes."""

import os
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator

from tcpnc_udp.config.text import StrPath, read_text
from tcpnc_udp.errors import ConfigError

SLOT_BYTES = 1500
_MAX_MIB = 16
_MAX_MILLISECONDS = 86_400_000  # beyond a day it is surely a date, and the link would never start


class CapacityTrace:
    """Slots numbered from 0. The recording repeats, with its last time as the period."""

    def __init__(self, milliseconds: Iterable[float], path: str | None = None) -> None:
        self.path = path
        self.name = name = "made up" if path is None else f"file {path}"
        self._times = array("d", milliseconds)
        if not self._times:
            raise ConfigError(f"trace {name} is empty; it needs a line for each 1,500 bytes that the link can carry")
        if self._times[-1] < 1:
            raise ConfigError(f"trace {name} must last at least 1 ms, because it repeats when it ends")

    def time_of(self, slot: int) -> float:
        """In seconds."""
        times = self._times
        laps, index = divmod(slot, len(times))
        return (laps * times[-1] + times[index]) / 1000

    def slots_before(self, seconds: float) -> int:
        """Which is also the number of the first slot at or after that time."""
        times = self._times
        laps, rest = divmod(seconds * 1000, times[-1])
        if laps and not rest:  # the previous lap's last slots fall on this very moment
            laps, rest = laps - 1, times[-1]
        return int(laps) * len(times) + bisect_left(times, rest)

    def __iter__(self) -> Iterator[float]:
        return iter(self._times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CapacityTrace) and self._times == other._times

    def __hash__(self) -> int:
        return hash((len(self._times), self._times[-1]))

    def __repr__(self) -> str:
        return f"<trace {self.name}>"


def load_capacity(path: StrPath) -> CapacityTrace:
    path = os.path.expanduser(path)
    label = f"trace file {path}"
    return CapacityTrace(_read_times(read_text(path, label, _MAX_MIB), label), path)


def _read_times(text: str, label: str) -> Iterator[float]:
    previous = 0.0
    for number, line in enumerate(text.split("\n"), 1):
        if not (word := line.partition("#")[0].rstrip()):
            continue
        try:
            time = float(word)
        except ValueError:
            time = -1
        if not 0 <= time <= _MAX_MILLISECONDS:
            advice = "each line must be one number, the milliseconds since the start, up to a day's"
            raise ConfigError(f"{label}, line {number}: cannot read {word[:30]!r}; {advice} (Mahimahi's format)")
        if time < previous:
            raise ConfigError(f"{label}, line {number}: time goes backwards, from {previous:.12g} to {word} ms")
        yield (previous := time)

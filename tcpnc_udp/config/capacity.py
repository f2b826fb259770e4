"""A link's recorded capacity, in Mahimahi's format: each line is the millisecond of a slot for 1,500 bytes."""

import logging
import math
import os
import re
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from tcpnc_udp.config.text import StrPath, read_text
from tcpnc_udp.errors import ConfigError

SLOT_BYTES = 1500
_MAX_MIB = 16
_MAX_MILLISECONDS = 86_400_000  # no recording lasts over a day, so its unit is wrong
_UNITS = {"s": 1e3, "sec": 1e3, "seconds": 1e3, "ms": 1, "milliseconds": 1}  # in milliseconds
_UNITS |= {"us": 1e-3, "\u00b5s": 1e-3, "microseconds": 1e-3, "ns": 1e-6, "nanoseconds": 1e-6}
_HEADING = re.compile(r"(?i)(?:time(?:stamp)?s?)?[ _(\[]*(?:in )?([^\W\d_]*)[)\]]?")  # such as "s" or "Time (ms)"
_PLAUSIBLE_RATES = (5e4, 1e9)  # bit/s; a wrong unit moves most links out of this range
_LONG_WAIT = 10_000  # milliseconds before the first slot; a client would soon give up

logger = logging.getLogger("tcpnc_udp")


class CapacityTrace:
    """Slots numbered from 0. The recording repeats, with its last time as the period."""

    def __init__(self, milliseconds: Iterable[float], path: str | None = None) -> None:
        self.path = path
        self.name = name = "made up" if path is None else f"file {path}"
        try:
            self._times = array("d", milliseconds)
        except (TypeError, OverflowError):
            raise ConfigError(f"trace {name} must consist of times in milliseconds") from None
        if not all(before <= time < math.inf for before, time in pairwise(chain([0.0], self._times))):
            raise ConfigError(f"trace {name} must consist of times from 0 on that do not go backwards")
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
    unit, times = _read_times(_lines(read_text(path, label, _MAX_MIB)), label)
    if times:
        unit = unit or _guess_unit(times, label)
        origin = _origin(times, unit, label)
        if origin or unit != 1:
            times = [round((time - origin) * unit, 6) for time in times]
        if times[-1] > _MAX_MILLISECONDS:
            raise ConfigError(f"{label} ends over a day since the start; {_naming('us')}")
    return CapacityTrace(times, path)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that says something, without a comment or a spreadsheet's quotes and empty cells, and its number."""
    for number, line in enumerate(text.split("\n"), 1):
        if word := line.partition("#")[0].rstrip(' \t,;"').lstrip('" '):
            yield number, word


def _read_times(lines: Iterator[tuple[int, str]], label: str) -> tuple[float | None, list[float]]:
    """The milliseconds in the unit that a heading names, if any does, and the times as written."""
    unit: float | None = None
    times: list[float] = []
    for position, (number, word) in enumerate(lines):
        try:
            time = float(word)
        except ValueError:
            heading = None if position else _HEADING.fullmatch(word)
            if heading and heading[1].lower() in ("", *_UNITS):
                unit = _UNITS.get(heading[1].lower())
                continue
            time = math.nan
        if not 0 <= time < math.inf:
            advice = "each line must be one number, the milliseconds since the start"
            raise ConfigError(f"{label}, line {number}: cannot read {word[:30]!r}; {advice} (Mahimahi's format)")
        if times and time < times[-1]:
            raise ConfigError(f"{label}, line {number}: time goes backwards, from {times[-1]:.15g} to {word}")
        times.append(time)
    return unit, times


def _guess_unit(times: list[float], label: str) -> float:
    """Milliseconds, unless they cannot be meant. No doubt goes unsaid."""
    span = times[-1] - times[0]
    gap = span / (len(times) - 1) if span else times[-1] / len(times)
    if not gap:
        return 1
    rate, (slowest, fastest) = 8000 * SLOT_BYTES / gap, _PLAUSIBLE_RATES
    fractional = not all(map(float.is_integer, times))  # which Mahimahi's own files never are
    if fractional and (round(rate) > fastest or times[-1] < 1):
        logger.warning(f"{label} seems to be in seconds, and is read so, as {_mbit(rate / 1000)}; {_naming('ms')}")
        return _UNITS["s"]
    too_short = rate > fastest or (fractional and span < 1000)
    if too_short or (rate < slowest and _LONG_WAIT < span <= _MAX_MILLISECONDS):
        other = "s" if too_short else "us"
        logger.warning(f"{label} is read in milliseconds, as {_mbit(rate)}; {_naming(other)}")
    return 1


def _mbit(rate: float) -> str:
    return f"{round(rate / 1e6, 3):,g} Mbit/s"


def _naming(unit: str) -> str:
    return f"if its unit is another, name it on the first line, such as '{unit}'"


def _origin(times: list[float], unit: float, label: str) -> float:
    """When the recording began. One that would mostly wait for its first slot was timed by an older clock."""
    wait, span = times[0] * unit, (times[-1] - times[0]) * unit
    if wait <= _LONG_WAIT:
        return 0
    if wait > span >= 1:
        logger.warning(f"{label} starts at {times[0]:.15g}, so its times are counted from there")
        return times[0]
    if wait <= _MAX_MILLISECONDS:
        logger.warning(f"{label} carries nothing for its first {wait / 1000:.0f} s, because times are counted from 0")
    return 0

"""Reading back what --trace wrote."""

import contextlib
import io
import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, TextIO

from tcpnc_udp.cli.failures import Failure, failing_as
from tcpnc_udp.cli.records.monitor import FORMAT_VERSION, STATS_FORMAT, TRACE_FORMAT
from tcpnc_udp.config.text import decompressed, encoding_of, visible

Sample = dict[str, Any]

_NEEDED = (
    *("time", "connection", "window", "rtt", "base_rtt", "loss", "redundancy", "incoming_loss", "incoming_redundancy"),
    *("packets_seen", "packets_delivered", "bytes_acknowledged", "bytes_delivered"),
)
_NEEDED_OF_A_PATH = ("number", "wire_bytes_sent", "wire_bytes_received", "window", "rtt", "base_rtt", "loss")
_ADDED_SINCE = ("target", "queue", "pacing_rate")  # the first release's traces lack these, `phase` and `paths`
_FINITE = ("time", "connection")  # any other figure that is NaN leaves a gap in its curve
_HEAD = 4096  # characters in which the header must lie, so that a device named by mistake fails at once


class Trace(NamedTuple):
    header: dict[str, Any]
    connections: dict[int, list[Sample]]


def read_trace(path: str) -> Trace:
    connections: dict[int, list[Sample]] = defaultdict(list)
    with failing_as(f"cannot read {path}"), _open(path) as file:
        header_number, header = _read_header(file, path)
        for number, line in enumerate(file, start=header_number + 1):
            sample = _parse(line)
            if (fault := _fault(sample)) is None:
                connections[sample["connection"]].append(sample)
            elif visible(line).strip() and line.endswith("\n"):  # a killed process may leave half a last line
                raise Failure(f"{path}: line {number} is not a sample: {fault}")
    if not connections:
        raise Failure(f"{path} holds no samples: no connection was made while it was recorded")
    return Trace(header, connections)


@contextlib.contextmanager
def _open(path: str) -> Iterator[TextIO]:
    source = sys.stdin.fileno() if path == "-" else path
    with open(source, "rb", closefd=path != "-") as file, decompressed(file) as plain:
        yield io.TextIOWrapper(plain, encoding_of(plain.peek()), errors="replace")


def _read_header(file: TextIO, path: str) -> tuple[int, dict[str, Any]]:
    """The first line that is not blank, and its number."""
    number, line = 1, file.readline(_HEAD)
    while line.endswith("\n") and not visible(line).strip() and number < _HEAD:
        number, line = number + 1, file.readline(_HEAD)
    header = _parse(line)
    if header.get("format") != TRACE_FORMAT:
        raise Failure(f"{path} is not a trace{_what_else(line + file.read(_HEAD))}")
    if (version := header.get("version")) not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        found = "no trace version" if version is None else f"trace version {json.dumps(version)}"
        raise Failure(f"{path} has {found}, and this release reads version {FORMAT_VERSION}")
    return number, header


def _what_else(head: str) -> str:
    if f'"{STATS_FORMAT}"' in head:
        return ", but what --stats wrote; record one with --trace FILE"
    if f'"{TRACE_FORMAT}"' in head:
        return " as it was written: each record must be one line of JSON, with the header first"
    if '"packets_seen"' in head:
        return " as it was written: its first line, the header, is missing"
    return "; record one with --trace FILE"


def _fault(sample: Sample) -> str | None:
    """Why it is not a sample, if it is not."""
    if not sample:
        return "it is not a JSON object with figures"
    if sample.get("format") == TRACE_FORMAT:
        return "another trace begins there; give each a file of its own"
    paths = sample.get("paths", [])
    if not (isinstance(paths, list) and all(isinstance(path, dict) and "name" in path for path in paths)):
        return '"paths" must be a list of objects, each with a "name"'
    for figures, needed in [(sample, _NEEDED), *((path, _NEEDED_OF_A_PATH) for path in paths)]:
        for name in (*needed, *filter(figures.__contains__, _ADDED_SINCE)):
            if name not in figures:
                return f'"{name}" is missing'
            if not _is_number(figures[name], finite=name in _FINITE):
                return f'"{name}" is {json.dumps(figures[name])[:30]}, where a number must be'
    return None


def _is_number(value: object, *, finite: bool) -> bool:
    if isinstance(value, int):
        return abs(value) <= sys.float_info.max
    return isinstance(value, float) and (math.isfinite(value) or not finite)


def _parse(line: str) -> dict[str, Any]:
    try:
        document = json.loads(visible(line))
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}

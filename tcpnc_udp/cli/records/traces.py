"""Reading back what --trace wrote."""

import json
from collections import defaultdict
from typing import Any, NamedTuple

import click

from tcpnc_udp.cli.failures import Failure, failing_as
from tcpnc_udp.cli.records.monitor import FORMAT_VERSION, TRACE_FORMAT

Sample = dict[str, Any]

_NEEDED = (
    *("time", "connection", "window", "rtt", "base_rtt", "loss", "redundancy", "incoming_loss", "incoming_redundancy"),
    *("packets_seen", "packets_delivered", "bytes_acknowledged", "bytes_delivered"),
)
_NEEDED_OF_A_PATH = ("number", "wire_bytes_sent", "wire_bytes_received", "window", "rtt", "base_rtt", "loss")
_ADDED_SINCE = ("target", "queue", "pacing_rate")  # the first release's traces lack these, `phase` and `paths`


class Trace(NamedTuple):
    header: dict[str, Any]
    connections: dict[int, list[Sample]]


def read_trace(path: str) -> Trace:
    connections: dict[int, list[Sample]] = defaultdict(list)
    with failing_as(f"cannot read {path}"), click.open_file(path, encoding="utf-8-sig", errors="replace") as file:
        header = _parse(file.readline(4096))
        if header.get("format") != TRACE_FORMAT:
            raise Failure(f"{path} is not a trace; record one with --trace FILE")
        if (version := header.get("version")) != FORMAT_VERSION:
            raise Failure(f"{path} has trace version {version}, and this release reads version {FORMAT_VERSION}")
        for number, line in enumerate(file, start=2):
            sample = _parse(line)
            if _is_sample(sample):
                connections[sample["connection"]].append(sample)
            elif line.strip() and line.endswith("\n"):  # a killed process may leave half a last line
                raise Failure(f"{path}: line {number} is not a sample")
    if not connections:
        raise Failure(f"{path} holds no samples: no connection was made while it was recorded")
    return Trace(header, connections)


def _is_sample(sample: Sample) -> bool:
    paths = sample.get("paths", [])
    return (
        _has_numbers(sample, _NEEDED)
        and isinstance(paths, list)
        and all(isinstance(path, dict) and "name" in path and _has_numbers(path, _NEEDED_OF_A_PATH) for path in paths)
    )


def _has_numbers(figures: Sample, needed: tuple[str, ...]) -> bool:
    values = [figures.get(name) for name in needed] + [figures.get(name, 0) for name in _ADDED_SINCE]
    return all(isinstance(value, int | float) for value in values)


def _parse(line: str) -> dict[str, Any]:
    try:
        document = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}

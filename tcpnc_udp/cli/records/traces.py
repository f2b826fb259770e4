"""Reading back what --trace wrote."""

import json
from collections import defaultdict
from typing import Any, NamedTuple

import click

from tcpnc_udp.cli.failures import Failure, failing_as
from tcpnc_udp.cli.records.monitor import FORMAT_VERSION, TRACE_FORMAT

Sample = dict[str, float]

_NEEDED = (
    *("time", "connection", "window", "rtt", "base_rtt", "loss", "redundancy", "incoming_loss", "incoming_redundancy"),
    *("packets_seen", "packets_delivered", "bytes_acknowledged", "bytes_delivered"),
)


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
            if all(isinstance(sample.get(name), int | float) for name in _NEEDED):
                connections[sample["connection"]].append(sample)
            elif line.strip() and line.endswith("\n"):  # a killed process may leave half a last line
                raise Failure(f"{path}: line {number} is not a sample")
    if not connections:
        raise Failure(f"{path} holds no samples: no connection was made while it was recorded")
    return Trace(header, connections)


def _parse(line: str) -> dict[str, Any]:
    try:
        document = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}

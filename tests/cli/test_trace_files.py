"""Traces as people save, pack and edit them."""

import gzip
import json
import lzma
import math
from pathlib import Path

import pytest

from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.records.traces import read_trace

ORIGINAL = Path(__file__).parents[1] / "release/files/92d20de/send-trace.jsonl"
TEXT = ORIGINAL.read_text()
HEADER, SAMPLE = map(json.loads, TEXT.splitlines()[:2])


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


@pytest.fixture
def read(tmp_path):
    def connections_in(contents):
        (tmp_path / "trace").write_bytes(contents)
        return read_trace(str(tmp_path / "trace")).connections

    return connections_in


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_encoding_and_compression_opens(read, encoding, pack):
    assert read(pack(TEXT.encode(encoding))) == read_trace(str(ORIGINAL)).connections


@pytest.mark.parametrize(
    ("old", "new"),
    [("\n", "\r\n"), ("\n", "\r"), ("\n", " \n\n"), ('{"format', '\n\n{"format'), ('"version":1', '"version":"1"')],
)
def test_harmless_edits_change_nothing(read, old, new):
    assert old in TEXT
    assert read(TEXT.replace(old, new).encode()) == read_trace(str(ORIGINAL)).connections


def test_a_figure_that_is_unknown_is_a_gap(read):
    assert math.isnan(read(lines(HEADER, SAMPLE | {"rtt": math.nan}))[1][0]["rtt"])


def test_a_trace_comes_through_a_pipe(tcpnc, tmp_path):
    plot = tcpnc("plot", "-", "-o", "run.svg", "--connection", 2)
    plot.stdin.write(gzip.compress(TEXT.encode()))
    plot.stdin.close()
    plot.fails("they run from 1 to 1")


FAULTS = {
    "not a trace; record one": b"",
    "is not a trace;": b"[1]\n",
    "what --stats wrote": ORIGINAL.with_name("send-stats.json").read_bytes(),
    "one line of JSON": json.dumps(HEADER, indent=2).encode(),
    "the header, is missing": lines(SAMPLE),
    "has trace version 2,": lines(HEADER | {"version": 2}),
    'has trace version "one"': lines(HEADER | {"version": "one"}),
    "has no trace version": lines({"format": "tcpnc-trace"}),
    'line 2 .*"connection" is missing': lines(HEADER, {"time": 0}),
    'line 3 .*"time" is NaN': lines(HEADER, SAMPLE, SAMPLE | {"time": math.nan}),
    '"time" is Infinity': lines(HEADER, SAMPLE | {"time": math.inf}),
    '"time" is null': lines(HEADER, SAMPLE | {"time": None}),
    '"window" is 1000': lines(HEADER, SAMPLE | {"window": 10**400}),
    '"rtt" is "0.1"': lines(HEADER, SAMPLE | {"rtt": "0.1"}),
    "line 3 .*another trace begins": lines(HEADER, SAMPLE) * 2,
    "line 2 .*not a JSON object": lines(HEADER) + b"text\n",
    "no samples": lines(HEADER) + b'{"time": 0, "conn',
    "cut short": gzip.compress(TEXT.encode())[:-20],
    "zstd archive": b"\x28\xb5\x2f\xfd and so on",
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_trace_is_explained(read, cause):
    with pytest.raises(Failure, match=cause):
        read(FAULTS[cause])

"""Files that a release wrote or shipped still open, and mean what they meant. Never edit those under files/."""

import itertools
import json
from dataclasses import asdict, replace

import pytest

from tcpnc_udp import Config, Emulation, PaperParameters, Statistics, load_config, load_key
from tcpnc_udp.cli.records.traces import read_trace
from tests.release.conftest import COMMITS, HERE

FILES = HERE / "files/851c83e"
KEY = bytes.fromhex("2e93a42fc6243f57645b24d7a12cf0045280a69602a56e710ab7dedbc6538f87")
DEFAULTS = Config(
    mode="adaptive", idle_timeout=60, connect_timeout=15, max_window=64 << 20, max_datagram=1472, max_connections=4096
)
LOSSY = Emulation(
    loss=0.05, burst=4, delay=0.05, jitter=0.005, rate=10e6, queue=100, duplicate=0.01, corrupt=0.01, seed=1
)
CONFIGS = {
    "default": {},
    "lossy-link": {"emulate": LOSSY},
    "metered": {"max_overhead": 0.05, "idle_timeout": 600, "connect_timeout": 60},
    "paper": {"mode": "paper", "redundancy": 1.25, "paper": PaperParameters(alpha=28, beta=30, gamma=2, window=100)},
    "keyed": {"key": KEY, "max_window": 500_000, "idle_timeout": 90, "emulate": Emulation(loss=0.05, rate=16e6)},
}


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assert_extends(new, old):
    """JSON has one kind of number, so 1 may become 1.0."""

    def kinds(record):
        return {name: float if type(value) is int else type(value) for name, value in record.items()}

    assert kinds(old).items() <= kinds(new).items()
    if "paths" in old:
        assert_extends(new["paths"][0], old["paths"][0])


def test_the_key_opens():
    assert load_key(FILES / "tcpnc.key") == KEY


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_opens(name):
    assert load_config(FILES / f"{name}.toml") == replace(DEFAULTS, **CONFIGS[name])


@pytest.mark.parametrize(("commit", "size"), [("851c83e", 300_000), ("92d20de", 300_001)])
@pytest.mark.parametrize(("command", "moved"), [("send", "bytes_acknowledged"), ("recv", "bytes_delivered")])
def test_a_trace_opens(commit, size, command, moved):
    path = HERE / "files" / commit / f"{command}-trace.jsonl"
    trace, (header, *samples) = read_trace(str(path)), lines(path)
    assert header.items() <= trace.header.items()
    assert trace.connections[1][-1][moved] == size
    for read, written in zip(trace.connections[1], samples, strict=True):
        assert written.items() <= read.items()


@pytest.mark.slow
def test_a_trace_is_drawn(python, present, tmp_path):
    python(present, "-m", "tcpnc_udp", "plot", FILES / "send-trace.jsonl", "-o", "run.svg").succeeds()
    assert "tcpnc send, adaptive mode" in (tmp_path / "run.svg").read_text()


def test_final_figures_make_a_snapshot_again():
    [figures] = json.loads((FILES / "send-stats.json").read_text())["connections"]
    del figures["connection"], figures["seconds"], figures["goodput"]
    snapshot = Statistics(**figures)
    assert (snapshot.bytes_acknowledged, snapshot.repairs_sent, snapshot.datagram_size) == (300_000, 28, 1472)
    assert figures.items() <= asdict(snapshot).items()


def test_a_reader_of_released_figures_and_traces_can_read_ours(python, present, tmp_path, data):
    def start(command, *words):
        flags = ["--stats", f"{command}-stats.json", "--trace", f"{command}-trace.jsonl"]
        return python(present, "-m", "tcpnc_udp", command, "127.0.0.1", *words, *flags)

    receiver = start("recv", 0, "-o", "copy")
    start("send", receiver.port, "data").succeeds()
    receiver.succeeds()
    for commit, command in itertools.product(COMMITS, ("send", "recv")):
        places = tmp_path, HERE / "files" / commit
        new, old = (json.loads((place / f"{command}-stats.json").read_text()) for place in places)
        new_trace, old_trace = (lines(place / f"{command}-trace.jsonl") for place in places)
        for ours, theirs in ((new, old), (new_trace[0], old_trace[0])):
            assert_extends(ours, theirs)
            assert all(ours[name] == theirs[name] for name in ("format", "version", "command", "mode"))
        assert_extends(new["connections"][0], old["connections"][0])
        assert_extends(new_trace[-1], old_trace[-1])

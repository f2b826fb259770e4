"""As test_files.py, for the release that added bonding, resuming and `tcpnc ssh`."""

import json
import shutil
from dataclasses import asdict

from tcpnc_udp import Config, Emulation, Statistics, load_config
from tcpnc_udp.cli.records import curves
from tcpnc_udp.cli.records.traces import read_trace
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.protocol.statistics import PathStatistics
from tcpnc_udp.remote.messages import Offer, Request, start_line
from tests.release.conftest import HERE

FILES = HERE / "files/1cfa20a"
CAPACITY = CapacityTrace([4, 4, 10])


def test_a_capacity_file_opens():
    trace = Emulation(trace=FILES / "link.capacity").trace
    assert [trace.time_of(slot) for slot in range(4)] == [0.004, 0.004, 0.010, 0.014]


def test_a_config_with_a_table_for_each_path_opens():
    assert load_config(FILES / "bonded.toml") == Config(
        max_rate=16e6,
        via=("127.0.0.1", "127.0.0.2"),
        backup=("127.0.0.3",),
        emulate=Emulation(loss=0.01),
        emulate_via={
            "127.0.0.1": Emulation(trace=CAPACITY, delay=0.01),
            "127.0.0.2": Emulation(rate=2e6, outage=(5, 8)),
        },
    )


def test_a_config_with_a_phrase_for_each_path_opens():
    assert load_config(FILES / "phrases.toml") == Config(
        via="auto", emulate=Emulation(loss=0.01), emulate_via={"wwan0": Emulation(trace=CAPACITY, outage=(60, 120))}
    )


def test_a_bonded_trace_opens():
    samples = read_trace(str(FILES / "send-trace.jsonl")).connections[1]
    assert samples[-1]["bytes_acknowledged"] == 300_001
    last_phases = {path: row[-1] for path, row in curves.phases(samples).items()}
    assert last_phases == {"0: 127.0.0.1": "steady", "1: 127.0.0.2": "steady", "2: 127.0.0.3": "standby"}
    assert curves.panels(samples)["window (kB)"]["2: 127.0.0.3"][-1] == 15


def test_bonded_figures_make_a_snapshot_again():
    [figures] = json.loads((FILES / "send-stats.json").read_text())["connections"]
    del figures["connection"], figures["seconds"], figures["goodput"]
    paths = tuple(PathStatistics(**path) for path in figures.pop("paths"))
    snapshot = Statistics(**figures, paths=paths)
    assert figures.items() <= asdict(snapshot).items()
    assert [(path.state, path.wire_bytes_sent) for path in snapshot.paths] == [
        ("active", 208_455),
        ("active", 112_681),
        ("standby", 91),
    ]


def test_a_partial_file_is_resumed(python, present, tmp_path, data):
    shutil.copy(FILES / "copy.tcpnc-partial", tmp_path)
    receiver = python(present, "-m", "tcpnc_udp", "recv", "--resume", "-o", "copy", "127.0.0.1", 0)
    python(present, "-m", "tcpnc_udp", "send", "127.0.0.1", receiver.port, "data").succeeds()
    receiver.succeeds()
    assert "resuming after 1.00 kB" in receiver.lines()[-1]
    assert (tmp_path / "copy").read_bytes() == data


def test_the_start_of_an_ssh_session_is_understood():
    line, request, offer = (FILES / "ssh-start.txt").read_bytes().splitlines()
    config = Config(max_rate=16e6, idle_timeout=86400, emulate=Emulation(trace=CAPACITY, outage=(5, 8)))
    assert start_line("tcpnc") == line.decode()
    assert Request.decode(request) == Request(config, range(60000, 61001), "ls -l")
    assert Offer.decode(offer) == Offer(60001, bytes(range(32)), "192.0.2.7")

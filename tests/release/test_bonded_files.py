"""As test_files.py, for the release that added bonding, resuming and `tcpnc ssh`."""

import json
import shutil
from dataclasses import asdict

import pytest

from tcpnc_udp import Config, Emulation, Statistics, load_config
from tcpnc_udp.cli.records import curves
from tcpnc_udp.cli.records.traces import read_trace
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.protocol.statistics import PathStatistics
from tests.release.conftest import HERE
from tests.release.test_files import DEFAULTS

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


def test_the_shipped_defaults_open():
    assert load_config(HERE / "files/92d20de/default.toml") == DEFAULTS


@pytest.mark.parametrize("name", ["1cfa20a", "92d20de"])
def test_a_partial_file_is_resumed(python, present, tmp_path, data, name):
    shutil.copy(HERE / "files" / name / "copy.tcpnc-partial", tmp_path)
    receiver = python(present, "-m", "tcpnc_udp", "recv", "--resume", "-o", "copy", "127.0.0.1", 0)
    python(present, "-m", "tcpnc_udp", "send", "127.0.0.1", receiver.port, "data").succeeds()
    receiver.succeeds()
    assert "resuming after 1.00 kB" in receiver.lines()[-1]
    assert (tmp_path / "copy").read_bytes() == data


@pytest.mark.parametrize(("name", "line"), [("1cfa20a/ssh-start.txt", 1), ("92d20de/ssh-request.txt", 0)])
def test_the_far_end_of_ssh_answers_a_released_request_in_its_version(python, present, name, line):
    far = python(present, "-m", "tcpnc_udp", "ssh", "--far-end")
    far.stdin.write((HERE / "files" / name).read_bytes().splitlines(keepends=True)[line])
    far.expect(b"tcpnc-ssh-offer ")
    offer = json.loads(far.stdout.readline())
    assert offer["version"] == 1
    assert offer["port"] in range(60000, 61001)
    assert len(bytes.fromhex(offer["key"])) == 32
    far.succeeds(b"tcpnc-ssh-goodbye\n")

import json
import logging
import math
from dataclasses import asdict, fields

import pytest

from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.records.changes import log_changes
from tcpnc_udp.cli.records.curves import panels, phases
from tcpnc_udp.cli.records.traces import read_trace
from tcpnc_udp.protocol.statistics import PathStatistics, Statistics
from tests.marks import slow

HEADER = {"format": "tcpnc-trace", "version": 1, "command": "send", "mode": "adaptive"}
ADDED = ("phase", "target", "queue", "pacing_rate", "paths")


def zeros(kind):
    return {field.name: 0 for field in fields(kind) if field.type in (int, float)}


def path(number, **figures):
    plain = {"number": number, "name": f"link{number}", "state": "active", "phase": "steady"}
    return PathStatistics(**zeros(PathStatistics) | plain | figures)


def connection(*paths, **figures):
    return Statistics(**zeros(Statistics) | {"phase": "steady", "paths": paths} | figures)


def samples_of(history):
    return [{"time": second, "connection": 1} | asdict(figures) for second, figures in enumerate(history)]


def bonded(moved="bytes_acknowledged"):
    """The second path comes at 1 s, stalls at 3 s and is gone at 4 s."""
    second = [None, path(1, state="standby"), path(1, wire_bytes_sent=500_000)]
    second += [path(1, wire_bytes_sent=500_000, state="stalled"), None]
    return samples_of(
        connection(path(0, wire_bytes_sent=time * 10**6, queue=0.02), *filter(None, [other]), **{moved: time})
        for time, other in enumerate(second)
    )


@pytest.fixture
def saved(tmp_path):
    def save(samples):
        (tmp_path / "trace").write_text("".join(json.dumps(line) + "\n" for line in [HEADER, *samples]))
        return str(tmp_path / "trace")

    return save


def logged(caplog, level, history):
    with caplog.at_level(level, "tcpnc_udp"):
        for before, now in zip([{}, *history], history, strict=False):
            log_changes(before, now)
    return [(record.message, record.connection, record.via) for record in caplog.records]


def test_paths_are_logged_as_they_come_stall_and_go(caplog):
    steps = [[], [path(1, state="standby")], [path(1)], [path(1, phase="drain")], [path(1, state="stalled")], []]
    events = logged(caplog, logging.INFO, [{7: connection(path(0), *others)} for others in steps])
    assert events == [(f"path {event}", 7, "link1") for event in ("added", "active", "stalled", "removed")]


def test_each_connections_phase_is_logged_once_with_its_figures(caplog):
    start = connection(path(0, phase="start"))
    steady = connection(path(0, target=0.007, queue=0.0123, pacing_rate=2.5e6))
    events = logged(caplog, logging.DEBUG, [{1: start}, {1: start, 2: start}, {1: steady, 2: start}, {1: steady}])
    assert events == [("phase", number, "link0") for number in (1, 2, 1)]
    last = caplog.records[-1]
    assert (last.phase, last.target_ms, last.queue_ms, last.pacing_mbit) == ("steady", 7, 12.3, 2.5)


def test_a_senders_trace_shows_what_steers_it():
    steering = {"target": 0.01, "queue": 0.03, "pacing_rate": 2e6}
    samples = samples_of(connection(path(0, phase=phase), **steering) for phase in ("start", "steady"))
    assert panels(samples)["queue (ms)"] == {"measured": [30, 30], "target": [10, 10]}
    assert panels(samples)["pacing (Mbit/s)"] == {"pacing rate": [2, 2]}
    assert phases(samples) == {"": ["start", "steady"]}


def test_each_path_is_drawn_while_it_exists():
    drawn = panels(bonded())
    assert drawn["sent (Mbit/s)"]["0: link0"] == [0, 8, 8, 8, 8]
    assert drawn["sent (Mbit/s)"]["1: link1"] == pytest.approx([math.nan, 0, 4, 0, math.nan], nan_ok=True)
    assert drawn["queue (ms)"]["0: link0"] == [20] * 5
    assert phases(bonded())["1: link1"] == ["", "standby", "steady", "stalled", ""]
    assert phases(bonded("bytes_delivered"))["1: link1"] == ["", "standby", "active", "stalled", ""]


def test_a_path_that_takes_anothers_number_counts_afresh(caplog):
    history = [connection(path(0), path(1, wire_bytes_sent=count * 10**6)) for count in (5, 6, 1, 2)]
    assert panels(samples_of(history))["sent (Mbit/s)"]["1: link1"] == pytest.approx([0, 8, 0, 8])
    events = logged(caplog, logging.INFO, [{1: connection(path(0, name=name))} for name in ("a", "b")])
    assert events == [("path added", 1, "b"), ("path removed", 1, "a")]


def test_only_the_busiest_of_many_paths_are_drawn():
    samples = samples_of(connection(path(number, wire_bytes_sent=number)) for number in range(50))
    assert list(phases(samples)) == [f"{number}: link{number}" for number in range(42, 50)]


def test_a_trace_without_the_later_fields_has_no_panels_for_them(saved):
    older = [{name: value for name, value in sample.items() if name not in ADDED} for sample in bonded()]
    samples = read_trace(saved(older)).connections[1]
    assert list(panels(samples)) == ["goodput (Mbit/s)", "window (kB)", "RTT (ms)", "loss (%)", "redundancy"]
    assert phases(samples) == {}


@pytest.mark.parametrize("samples", [bonded(), *slow(bonded("bytes_delivered")[2:3])])
def test_the_picture_names_each_path(in_process, saved, tmp_path, samples):
    assert in_process("plot", saved(samples), "-o", str(tmp_path / "run.svg"))[0] == 0
    picture = (tmp_path / "run.svg").read_text()
    assert "0: link0" in picture and "1: link1" in picture


@pytest.mark.parametrize("damage", [{"paths": 5}, {"paths": [5]}, {"paths": [{"name": "a"}]}, {"queue": "long"}])
def test_a_damaged_sample_is_named(saved, damage):
    with pytest.raises(Failure, match="line 2"):
        read_trace(saved([bonded()[0] | damage]))

import base64
import json

import pytest

from tcpnc_udp.cli.records.curves import panels
from tcpnc_udp.cli.records.traces import read_trace
from tcpnc_udp.config import load_key
from tests.marks import slow


def test_logs_stats_traces_and_plots_of_one_transfer(tcpnc, in_process, tmp_path, data, key):
    def reporting(name):
        return [*key, "-vv", "--log-format=json", f"--stats={name}.json", f"--trace={name}.jsonl", "--emulate=loss=10%"]

    receiver = tcpnc("recv", *reporting("recv"), "127.0.0.1", 0)
    sender = tcpnc("send", *reporting("send"), "127.0.0.1", receiver.port, "data")
    assert receiver.succeeds() == data
    sender.succeeds()

    assert {"listening", "connected", "disconnected"} <= {json.loads(line)["event"] for line in receiver.lines()}
    assert "phase" in {json.loads(line)["event"] for line in sender.lines()}
    stats = json.loads((tmp_path / "send.json").read_text())
    assert (stats["format"], stats["version"], stats["command"], stats["error"]) == ("tcpnc-stats", 1, "send", None)
    [figures] = stats["connections"]
    assert figures["bytes_acknowledged"] == len(data)
    assert figures["goodput"] == pytest.approx(8 * len(data) / figures["seconds"])
    assert figures["repairs_sent"] > 0

    sent, received = (read_trace(f"{name}.jsonl").connections[1] for name in ("send", "recv"))
    assert sent[-1]["bytes_acknowledged"] == received[-1]["bytes_delivered"] == len(data)
    assert {"window (kB)", "queue (ms)", "RTT (ms)", "loss (%)", "redundancy"} <= panels(sent).keys()
    assert list(panels(received)["packets"]) == ["seen", "delivered"]
    assert in_process("plot", "recv.jsonl", "-o", "recv.png")[0] == 0
    assert (tmp_path / "recv.png").read_bytes().startswith(b"\x89PNG")

    secret = load_key("key")
    written = "".join(path.read_text() for path in [*tmp_path.glob("*.json*"), sender.log, receiver.log])
    for spelling in (secret.hex(), repr(secret)[2:-1], base64.b64encode(secret).decode()):
        assert spelling[:16] not in written


@pytest.mark.parametrize("seed", [0, *slow(1, 2, 3)])
def test_send_counts_every_byte_though_the_confirmation_overtakes_the_last_ack(tcpnc, tmp_path, seed):
    receiver = tcpnc("recv", f"--emulate=loss=50%,jitter=50ms,seed={seed}", "127.0.0.1", 0)
    tcpnc("send", "--stats=stats", "127.0.0.1", receiver.port).succeeds(bytes(5000))
    assert json.loads((tmp_path / "stats").read_text())["connections"][0]["bytes_acknowledged"] == 5000


def test_a_failure_reaches_the_stats_and_the_json_log(pair, tmp_path):
    receiver, sender = pair("--stats", "stats", "--log-format", "json")
    sender.terminate()
    assert receiver.wait(60) == 1
    last = json.loads(receiver.lines()[-1])
    stats = json.loads((tmp_path / "stats").read_text())
    assert (last["level"], last["event"]) == ("error", stats["error"])
    assert "reset" in stats["error"]
    assert stats["connections"][0]["bytes_delivered"] == len(b"first\n")


@pytest.mark.parametrize(("flag", "shown"), [("-v", False), ("-vv", True)])
def test_phases_are_logged_at_the_second_level_without_a_trace(pair, flag, shown):
    receiver, sender = pair(flag)
    sender.succeeds(b"last")
    receiver.succeeds()
    assert ("pacing_mbit=" in receiver.log.read_text()) == shown


def test_a_trace_that_cannot_be_written_does_not_cost_the_stream(pair):
    receiver, sender = pair("--trace", "/dev/full")
    sender.succeeds(b"last")
    assert receiver.succeeds() == b"last"
    assert "tracing has stopped" in receiver.log.read_text()


@pytest.mark.parametrize("direction", [[], ["-R"]])
def test_perf_shows_the_same_total_on_both_ends(tcpnc, direction):
    far = tcpnc("perf", "-l", "--once", "127.0.0.1", 0)
    here = tcpnc("perf", *direction, "-t", 0.3, "127.0.0.1", far.port).succeeds().decode().splitlines()
    there = far.succeeds().decode().splitlines()
    assert here[0].startswith("Receiving from" if direction else "Sending to")
    assert here[-1] == there[-1]
    assert here[-1].split()[0] == "total"

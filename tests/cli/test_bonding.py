import json
import re
from types import SimpleNamespace

import pytest

from tcpnc_udp import Emulation
from tcpnc_udp.cli.display.progress import path_rows
from tcpnc_udp.cli.display.timeline import capacity_of

VIA = ["--via", "127.0.0.1,127.0.0.2"]


@pytest.mark.parametrize("command", ["", "-z", "send", "perf", "forward 0"])
def test_an_unknown_interface_is_a_usage_error_that_lists_the_known(in_process, silent_socket, command):
    status, _, errors = in_process(*command.split(), *silent_socket.getsockname(), "--via", "absent0")
    assert status == 2
    assert re.search(r"no interface absent0; its interfaces are .*lo", errors)


def test_send_uses_each_link_but_the_backup_and_both_ends_show_them(tcpnc, tmp_path, data):
    receiver = tcpnc("recv", "127.0.0.1", 0, "--progress", "-o", "copy")
    flags = [*VIA, "--backup", "127.0.0.3", "--emulate", "rate=5mbit", "--progress", "--stats", "stats"]
    sender = tcpnc("send", "127.0.0.1", receiver.port, "data", *flags)
    for end in sender, receiver:
        end.succeeds()
        assert sorted(line.split()[0] for line in end.lines()[-3:]) == ["127.0.0.1", "127.0.0.2", "127.0.0.3"]
    assert (tmp_path / "copy").read_bytes() == data
    paths = json.loads((tmp_path / "stats").read_text())["connections"][0]["paths"]
    sent = {path["name"]: path["wire_bytes_sent"] for path in paths}
    assert min(sent["127.0.0.1"], sent["127.0.0.2"]) > sent["127.0.0.3"]


@pytest.mark.slow
def test_the_bonded_demo_outlives_its_faster_link(tcpnc):
    report = tcpnc("demo", "--bonded", "--size", "5MB").succeeds().decode()
    assert "127.0.0.1 has 20.0 Mbit/s, 15 ms and 2% loss in each direction, and fails after 1 s" in report
    assert re.search(r"via 127\.0\.0\.1 +via 127\.0\.0\.2 +goodput +capacity\n +0\.0 - ", report)
    assert re.search(r" 9\.50 Mbit/s\nCheck: +identical", report)


def test_a_row_for_each_of_several_paths():
    def snapshot(*paths):
        fields = ("name", "state", "wire_bytes_sent")
        described = [dict(zip(fields, path, strict=True), rtt=0.02, loss=0.1) for path in paths]
        return SimpleNamespace(paths=[SimpleNamespace(number=n, **path) for n, path in enumerate(described)])

    before = snapshot(("wlan0", "active", 1000), ("wwan0", "active", 9000))
    after = snapshot(("wlan0", "active", 251_000), ("wwan0", "stalled", 500), ("eth0", "standby", 25))
    assert path_rows(before, after, 2, sending=True) == [
        ("  wlan0", "1.00 Mbit/s", "RTT 20 ms", "loss 10.0%"),
        ("  wwan0", "2.00 kbit/s", "RTT 20 ms", "stalled"),  # a new path has taken its number
        ("  eth0", "100 bit/s", "RTT 20 ms", "standby"),
    ]
    assert path_rows(before, snapshot(("wlan0", "active", 2000)), 2, sending=True) == []


def test_capacity_leaves_out_loss_and_outages():
    assert capacity_of([Emulation(rate=100, outage=(3, 9)), Emulation(rate=10, loss=0.5)], 2, 4) == 55
    assert capacity_of([Emulation(rate=100), Emulation()], 2, 4) is None

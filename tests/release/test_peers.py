"""Each released commit against the working tree, in both roles, with a key and under loss."""

import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.cli.conftest import PATIENCE
from tests.release.conftest import LOOPBACK, ROOT, SINCE_0_2, figures

pytestmark = pytest.mark.slow


def read_all(connection):
    with connection.makefile("rb") as file:
        return file.read()


def git(*words):
    return subprocess.run(["git", *words], cwd=ROOT, check=True, capture_output=True, text=True).stdout.split()


def test_each_side_runs_its_own_code(python, released, present, commit):
    def package(interpreter):
        output = python(interpreter, "-c", "import tcpnc_udp; print(tcpnc_udp.__path__[0])").succeeds()
        return Path(output.decode().strip())

    assert package(present).samefile(ROOT / "tcpnc_udp")
    installed = git("hash-object", "--no-filters", *package(released).rglob("*.py"))
    listing = git("ls-tree", "-r", f"{commit}:tcpnc_udp")  # mode, type, hash, name
    committed = [digest for digest, name in zip(listing[2::4], listing[3::4], strict=True) if name.endswith(".py")]
    assert sorted(installed) == sorted(committed)


@pytest.mark.parametrize("mode", ["adaptive", "paper"])
def test_send_and_recv(ends, tmp_path, data, mode):
    listen, dial = ends
    receiver = listen("recv", LOOPBACK, 0, "-o", "copy", "--mode", mode)
    dial("send", LOOPBACK, receiver.port, "data", "--mode", mode, "--stats", "stats").succeeds()
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == data
    assert figures(tmp_path / "stats")["packets_lost"] > 0


@pytest.mark.parametrize("commit", ["851c83e"])  # later ones can
def test_recv_starts_again_for_a_sender_that_cannot_resume(python, present, released, tmp_path, data):
    (tmp_path / "copy.tcpnc-partial").write_bytes(data[:1000])
    receiver = python(present, "-m", "tcpnc_udp", "recv", "--resume", "-o", "copy", LOOPBACK, 0)
    python(released, "-m", "tcpnc_udp", "send", LOOPBACK, receiver.port, "data").succeeds()
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == data
    assert not (tmp_path / "copy.tcpnc-partial").exists()
    assert "starting again, because the sender cannot resume" in receiver.complaints()[0]


@pytest.mark.parametrize("commit", SINCE_0_2)
def test_a_bonded_transfer_outlives_its_first_path(ends, tmp_path, data):
    listen, dial = ends
    receiver = listen("recv", LOOPBACK, 0, "-o", "copy")
    paths = ["--via", "127.0.0.2", "--backup", "127.0.0.3", "--emulate", "via=127.0.0.2,rate=200kbit,outage=3s-600s"]
    dial("send", LOOPBACK, receiver.port, "data", *paths, "--stats", "stats").succeeds()
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == data
    sent = {path["name"]: path["wire_bytes_sent"] for path in figures(tmp_path / "stats")["paths"]}
    assert sent["127.0.0.3"] > len(data) / 2


def test_send_fails_when_recv_cannot_write(ends, data):
    listen, dial = ends
    receiver = listen("recv", LOOPBACK, 0)
    receiver.stdout.close()
    sender = dial("send", LOOPBACK, receiver.port, "data", "--idle-timeout", 3)  # every copy of the reset may be lost
    assert (sender.wait(PATIENCE), receiver.wait(PATIENCE)) == (1, 1)


def test_netcats_spelling_carries_both_directions(ends, data):
    listen, dial = ends
    listener = listen("-l", LOOPBACK, 0)
    client = dial(LOOPBACK, listener.port)
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(listener.succeeds, data[::-1])
        assert client.succeeds(data) == data[::-1]
        assert heard.result() == data


def test_send_reaches_netcats_listener(ends, data):
    listen, dial = ends
    listener = listen("-l", LOOPBACK, 0)
    sender = dial("send", LOOPBACK, listener.port, "data")
    assert listener.succeeds(b"") == data
    sender.succeeds()


def test_a_probe_and_then_netcats_client_reach_recv(ends, tmp_path, data):
    listen, dial = ends
    receiver = listen("recv", LOOPBACK, 0, "-o", "copy")
    dial("-z", LOOPBACK, receiver.port).succeeds()
    dial(LOOPBACK, receiver.port).succeeds(data)
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == data


def test_the_tunnel_carries_connections_side_by_side_and_netcats_client(ends, data):
    listen, dial = ends

    def answer():
        with service.accept()[0] as accepted:
            accepted.settimeout(PATIENCE)
            accepted.sendall(read_all(accepted)[::-1])

    def ask(question):
        with socket.create_connection((LOOPBACK, near.port), PATIENCE) as client:
            client.sendall(question)
            client.shutdown(socket.SHUT_WR)
            return read_all(client)

    questions = [data, b"short", data[:50_000]]
    with socket.create_server((LOOPBACK, 0)) as service, ThreadPoolExecutor(8) as pool:
        service.settimeout(PATIENCE)
        far = listen("serve", LOOPBACK, 0, "--to", f"{LOOPBACK}:{service.getsockname()[1]}")
        near = dial("forward", 0, LOOPBACK, far.port)
        for _ in range(len(questions) + 1):
            pool.submit(answer)
        assert list(pool.map(ask, questions)) == [question[::-1] for question in questions]
        assert dial(LOOPBACK, far.port).succeeds(b"as a proxy") == b"yxorp a sa"


@pytest.mark.parametrize("direction", [[], ["-R"]], ids=["upload", "download"])
def test_perf(ends, tmp_path, direction):
    listen, dial = ends
    listener = listen("perf", "-l", LOOPBACK, 0, "--once", "--idle-timeout", 5)
    client = dial("perf", LOOPBACK, listener.port, "-t", 1, *direction, "--stats", "stats", "--idle-timeout", 5)
    for end in (client, listener):
        assert re.search(rb"total.*bit/s", end.succeeds())
    assert figures(tmp_path / "stats")["bytes_delivered" if direction else "bytes_acknowledged"] > 10_000

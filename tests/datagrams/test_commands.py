"""`serve --udp` and `forward --udp` as processes, with real programs' traffic where those are installed."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest

from tcpnc_udp.cli.records.curves import panels
from tcpnc_udp.cli.records.traces import read_trace
from tests.cli.conftest import PATIENCE, free_port
from tests.release.conftest import commit, released

__all__ = ["commit", "released"]

HOST = "127.0.0.1"
LOSSY = ("--emulate", "loss=10%,delay=5ms,seed=1")
slow = pytest.mark.slow


@pytest.fixture
def udp():
    """Makes UDP sockets on loopback."""
    with ExitStack() as stack:

        def make(port=0):
            sock = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sock.bind((HOST, port))
            sock.settimeout(PATIENCE)
            return sock

        yield make


@pytest.fixture
def tunnel(tcpnc, key):
    def start(service_port, *near, both=(), host=HOST):
        serve = tcpnc("serve", HOST, 0, "--udp", "--to", f"{host}:{service_port}", *key, *both)
        return serve, tcpnc("forward", "--udp", 0, HOST, serve.port, *key, *near, *both)

    return start


def installed(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{name} is not installed")


def said(process, words):
    return any(words in line for line in process.lines())


def insist(source, port, service):
    """Send until something arrives."""
    service.settimeout(0.1)
    for _ in range(10 * PATIENCE):
        source.sendto(b"knock", (HOST, port))
        with suppress(TimeoutError):
            return service.recv(100)
    return None


def test_each_source_is_a_flow_whose_answers_find_their_way_back(tunnel, udp, tmp_path):
    service, sources, stranger = udp(), [udp(), udp()], udp()
    records = "--stats", "stats.json", "--trace", "trace.jsonl"
    # The service listens on only one of the addresses of localhost.
    _, forward = tunnel(service.getsockname()[1], "--latency", "20s", *records, both=LOSSY, host="localhost")
    seen_as = {source: set() for source in sources}
    for size in 0, 1, 1316, 1452, 65507:
        for source in sources:
            source.sendto(data := random.randbytes(size), (HOST, forward.port))
            arrived, far_socket = service.recvfrom(1 << 16)
            assert arrived == data
            seen_as[source].add(far_socket)
            stranger.sendto(b"not from the service", far_socket)
            service.sendto(data[::-1], far_socket)
            assert source.recvfrom(1 << 16) == (data[::-1], (HOST, forward.port))
    assert [len(sockets) for sockets in seen_as.values()] == [1, 1]
    assert seen_as[sources[0]] != seen_as[sources[1]]

    forward.send_signal(signal.SIGTERM)
    forward.wait(PATIENCE)
    [connection] = json.loads((tmp_path / "stats.json").read_text())["connections"]
    wanted = {"latency": 20, "offered": 10, "dropped": 0, "delivered": 10, "late": 0}
    assert connection["datagrams"].items() >= wanted.items()
    [samples] = read_trace(str(tmp_path / "trace.jsonl")).connections.values()
    assert "dropped at the door" in panels(samples)["datagrams out (1/s)"]


@slow
def test_a_service_or_a_serve_that_is_down_ends_nothing(tcpnc, udp, until):
    far_port, service_port, source = free_port(socket.SOCK_DGRAM), free_port(socket.SOCK_DGRAM), udp()
    forward = tcpnc("forward", "--udp", 0, HOST, far_port)
    serving = "serve", HOST, far_port, "--udp", "--to", f"{HOST}:{service_port}", "--no-key"
    serve = tcpnc(*serving)
    until(lambda: source.sendto(b"knock", (HOST, forward.port)) and said(serve, "Connection refused"))
    service = udp(service_port)
    assert insist(source, forward.port, service) == b"knock"
    serve.kill()
    serve.wait()
    service.close()
    tcpnc(*serving)
    assert insist(source, forward.port, udp(service_port)) == b"knock"
    assert forward.poll() is None


@slow
def test_udp_at_one_end_only_is_explained(tcpnc, udp, until):
    target = "--to", f"{HOST}:{udp().getsockname()[1]}", "--no-key"
    for_streams, for_datagrams = tcpnc("serve", HOST, 0, *target), tcpnc("serve", HOST, 0, "--udp", *target)
    forward = tcpnc("forward", "--udp", 0, HOST, for_streams.port)
    until(lambda: said(forward, "`tcpnc serve` runs there without --udp"))
    forward = tcpnc("forward", 0, HOST, for_datagrams.port)
    with socket.create_connection((HOST, forward.port)):
        until(lambda: said(forward, "give --udp at both ends"))
    tcpnc(HOST, for_datagrams.port).fails("it runs another service")


@slow
def test_a_released_peer_is_explained(tcpnc, spawn, released, commit, udp, until):
    target = "--to", f"{HOST}:{udp().getsockname()[1]}", "--no-key"
    old = spawn(*released, "-m", "tcpnc_udp", "serve", HOST, 0, *target)
    forward = tcpnc("forward", "--udp", 0, HOST, old.port)
    until(lambda: said(forward, "no datagrams"))
    old = spawn(*released, "-m", "tcpnc_udp", "forward", 0, HOST, tcpnc("serve", HOST, 0, "--udp", *target).port)
    with socket.create_connection((HOST, old.port)):
        until(lambda: said(old, "serve"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--latency 100ms", "needs --udp"),
        ("--udp --latency soon", "latency"),
        ("--udp --latency 0ms", "1ms to 30s"),
        ("--udp --latency 100", "ms"),
        ("--udp --mode paper", "streams only"),
    ],
)
def test_a_mistake_is_explained(in_process, flags, cause):
    status, _, errors = in_process("forward", 0, HOST, 1, *flags.split())
    assert status == 2
    assert cause in errors


@slow
def test_the_user_is_told_when_the_link_is_too_slow(tunnel, udp, until):
    _, forward = tunnel(udp().getsockname()[1], "--latency", "100ms", "--emulate", "rate=200kbit")
    source = udp()
    until(lambda: source.sendto(bytes(1300), (HOST, forward.port)) and said(forward, "cannot hold a latency of 100 ms"))


@slow
def test_a_dns_query(tunnel, spawn):
    dnsmasq, dig, port = installed("dnsmasq"), installed("dig"), free_port(socket.SOCK_DGRAM)
    alone = "--conf-file=/dev/null", "--no-daemon", "--no-resolv", "--no-hosts", "--bind-interfaces"
    spawn(dnsmasq, *alone, f"--listen-address={HOST}", f"--port={port}", "--address=/far.example/192.0.2.7")
    _, forward = tunnel(port, both=LOSSY)
    for _ in range(5):
        query = spawn(dig, "-r", "+short", "+tries=20", "+time=1", "-p", forward.port, f"@{HOST}", "far.example")
        assert query.succeeds().split()[-1] == b"192.0.2.7"


@slow
def test_ffmpegs_transport_stream_arrives_unchanged(tunnel, spawn, udp, tmp_path):
    ffmpeg, player = [installed("ffmpeg"), "-nostdin", "-loglevel", "error"], udp()
    picture = "-f", "lavfi", "-i", "testsrc=duration=2:size=320x240:rate=25", "-c:v", "mpeg2video", "-b:v", "1M"
    subprocess.run([*ffmpeg, *picture, tmp_path / "clip.mkv"], check=True)
    copying = "-i", tmp_path / "clip.mkv", "-c", "copy", "-f", "mpegts"
    expected = subprocess.run([*ffmpeg, *copying, "-"], check=True, capture_output=True).stdout
    _, forward = tunnel(player.getsockname()[1], "--latency", "10s", both=LOSSY)
    encoder = spawn(*ffmpeg, "-re", *copying, f"udp://{HOST}:{forward.port}?pkt_size=1316")
    received = b""
    while len(received) < len(expected):
        received += player.recv(1 << 16)
    assert received == expected
    encoder.succeeds()

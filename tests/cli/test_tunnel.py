import contextlib
import ipaddress
import json
import resource
import signal
import socket

import pytest

from tests.cli.conftest import free_port


@pytest.fixture
def service():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(60)
        yield listening


def serve(tcpnc, service, *flags, port=0, **options):
    return tcpnc("serve", "127.0.0.1", port, "--to", f"127.0.0.1:{service.getsockname()[1]}", *flags, **options)


def read_all(connection):
    with connection.makefile("rb") as file:
        return file.read()


def exchange(port, service, reply):
    with socket.create_connection(("127.0.0.1", port), 60) as client:
        client.sendall(b"question")
        client.shutdown(socket.SHUT_WR)
        with service.accept()[0] as accepted:
            assert read_all(accepted) == b"question"
            accepted.sendall(reply)
        return read_all(client)


def test_forward_carries_tcp_and_outlives_a_restart_of_serve(tcpnc, service, tmp_path, data, key):
    far = serve(tcpnc, service, *key, "--stats", "stats")
    near = tcpnc("forward", 0, "127.0.0.1", far.port, *key, "--emulate", "loss=10%", "--log-format", "json")
    assert exchange(near.port, service, data[:100_000]) == data[:100_000]
    assert ipaddress.ip_address(json.loads(near.lines()[0])["host"]).is_loopback
    far.terminate()
    assert far.wait(60) == -signal.SIGTERM
    assert json.loads((tmp_path / "stats").read_text())["connections"][0]["wire_bytes_sent"] > 100_000
    assert serve(tcpnc, service, *key, "-v", port=far.port).port == far.port
    assert exchange(near.port, service, b"again") == b"again"


def test_netcat_reaches_the_service_as_a_proxy_command_would(tcpnc, service):
    client = tcpnc("127.0.0.1", serve(tcpnc, service, "--no-key").port)
    with service.accept()[0] as accepted:
        accepted.sendall(b"banner")
        client.expect(b"banner")
        client.send_signal(signal.SIGHUP)
        with pytest.raises(ConnectionResetError):
            accepted.recv(1)
    assert client.wait(60) == -signal.SIGHUP
    assert client.lines() == []


def test_forward_names_a_port_that_is_taken(tcpnc, service, silent_socket):
    port = service.getsockname()[1]
    tcpnc("forward", port, *silent_socket.getsockname()).fails(f"TCP 127.0.0.1:{port}: Address already in use")


def test_an_answer_before_a_reset_reaches_netcat_while_it_is_still_sending(tcpnc, service):
    client = tcpnc("127.0.0.1", serve(tcpnc, service, "--no-key").port, shell='exec "$@" < /dev/zero')
    with service.accept()[0] as accepted:
        accepted.recv(1)
        accepted.sendall(b"refused")
    assert client.stdout.readall() == b"refused"
    client.fails("reset")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs prlimit")
def test_the_limit_on_descriptors_is_raised(tcpnc, silent_socket):
    near = tcpnc("forward", 0, *silent_socket.getsockname(), shell='ulimit -Sn 64; exec "$@"')
    assert near.port
    soft, hard = resource.prlimit(near.pid, resource.RLIMIT_NOFILE)
    assert soft == hard > 64


@pytest.mark.parametrize("limited", ["serve", "forward"])
def test_a_hard_limit_on_descriptors_is_logged_without_v(tcpnc, service, until, limited):
    """The ports are fixed, so that this is the first line logged: nothing can be imported for it any more."""
    shells = {limited: 'ulimit -n 40; exec "$@"'}
    far_port, near_port = free_port(socket.SOCK_DGRAM), free_port()
    far = serve(tcpnc, service, "--no-key", port=far_port, shell=shells.get("serve"))
    near = tcpnc("forward", near_port, "127.0.0.1", far_port, shell=shells.get("forward"))
    with contextlib.ExitStack() as clients:

        def connect():
            with contextlib.suppress(ConnectionError):
                return clients.enter_context(socket.create_connection(("127.0.0.1", near_port), 60))

        for _ in range(40):
            until(connect)
        until(lambda: "ulimit -n" in (far if limited == "serve" else near).log.read_text())

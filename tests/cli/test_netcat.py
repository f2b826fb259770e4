import signal
import socket
import subprocess

import pytest


def test_both_directions_at_once(tcpnc, tmp_path, data):
    (tmp_path / "other").write_bytes(data[::-1])
    listener = tcpnc("-l", "127.0.0.1", 0, "--emulate=loss=10%", shell='exec "$@" < data > heard')
    client = tcpnc("127.0.0.1", listener.port, "-N4", "--emulate=loss=10%", shell='exec "$@" < other')
    assert client.succeeds() == data
    listener.succeeds()
    assert (tmp_path / "heard").read_bytes() == data[::-1]


def test_the_end_of_input_reaches_the_reader_and_a_late_reply_still_comes(tcpnc, data):
    listener = tcpnc("-l", "-s", "127.0.0.1", "-p", 0)
    client = tcpnc("127.0.0.1", listener.port)
    client.stdin.write(b"question")
    client.stdin.close()
    assert listener.stdout.readall() == b"question"
    listener.stdin.write(data)
    listener.stdin.close()
    assert client.stdout.readall() == data
    assert client.wait(60) == listener.wait(60) == 0


def test_one_socket_as_input_and_output_is_half_closed(tcpnc):
    ours, theirs = socket.socketpair()
    with ours, theirs, ours.makefile("rb") as reading:
        listener = tcpnc("-l", "127.0.0.1", 0, stdin=theirs, stdout=theirs)
        client = tcpnc("127.0.0.1", listener.port, shell='echo question | "$@"')
        assert reading.read() == b"question\n"
        ours.sendall(b"answer")
        ours.shutdown(socket.SHUT_WR)
        assert client.succeeds() == b"answer"
        listener.succeeds()


def test_k_outlives_its_clients_whatever_their_end(tcpnc):
    listener = tcpnc("-lk", "127.0.0.1", 0, stdin=subprocess.DEVNULL)
    tcpnc("127.0.0.1", listener.port).succeeds(b"one ")
    doomed = tcpnc("127.0.0.1", listener.port)
    doomed.stdin.write(b"two ")
    listener.expect(b"one two ")
    queued = tcpnc("127.0.0.1", listener.port)
    doomed.terminate()
    queued.succeeds(b"three")
    listener.expect(b"three")
    listener.send_signal(signal.SIGINT)
    assert listener.wait(60) == -signal.SIGINT
    assert "reset" in listener.complaints()[0]


def test_q_quits_without_the_peers_end_and_loses_nothing(tcpnc, data):
    listener = tcpnc("-l", "127.0.0.1", 0)
    client = tcpnc("-q0", "127.0.0.1", listener.port, shell='exec "$@" < data')
    assert listener.stdout.readall() == data
    client.succeeds()
    listener.succeeds()


def test_w_fails_a_connection_on_which_nothing_moves(tcpnc):
    listener = tcpnc("-lw", 0.3, "127.0.0.1", 0)
    client = tcpnc("127.0.0.1", listener.port)
    listener.fails("no data for 0.3 s")
    client.fails("reset")


def test_z_tells_whether_a_listener_answers(tcpnc, silent_socket):
    probe = tcpnc("-zv", "127.0.0.1", tcpnc("-l", "127.0.0.1", 0).port)
    assert probe.succeeds() == b""
    assert "answered" in probe.lines()[0]
    tcpnc("-zw0.2", *silent_socket.getsockname()).fails("cannot connect")


def test_s_and_p_choose_the_source(tcpnc, silent_socket):
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.2", 0))
        source = spare.getsockname()
    tcpnc("-s", source[0], "-p", source[1], *silent_socket.getsockname())
    assert silent_socket.recvfrom(2000)[1] == source


def test_ipv6(tcpnc):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("no IPv6 on loopback")
    listener = tcpnc("-6lv", "::1", 0, stdin=subprocess.DEVNULL)
    tcpnc("-4", "::1", listener.port).fails("::1")
    tcpnc("-6", "[::1]", listener.port).succeeds(b"six")
    assert listener.succeeds() == b"six"
    assert "peer=[::1]:" in listener.lines()[1]


def test_an_idle_input_does_not_outlive_a_peer_that_closes_altogether(tcpnc):
    listener = tcpnc("-lvnq0", "-p", 0, "-s", "127.0.0.1", shell='echo bye | "$@"')
    client = tcpnc("-n", f"127.0.0.1:{listener.port}")
    assert client.wait(60) == listener.wait(60) == 0
    assert client.stdout.read() == b"bye\n"


@pytest.mark.parametrize(("command", "shell"), [([], 'exec "$@" < /dev/zero'), (["send"], None)])
def test_input_that_such_a_peer_never_gets_is_a_failure(tcpnc, command, shell):
    listener = tcpnc("-lq0", "127.0.0.1", 0, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    tcpnc(*command, "127.0.0.1", listener.port, shell=shell).fails("closed")


def test_d_leaves_the_input_unread(tcpnc):
    listener = tcpnc("-l", "127.0.0.1", 0, shell='echo answer | "$@"')
    assert tcpnc("-d", "127.0.0.1", listener.port, shell='"$@" && cat').succeeds(b"unread") == b"answer\nunread"
    assert listener.succeeds() == b""


def test_w_0_sends_its_input_and_leaves(tcpnc, data):
    listener = tcpnc("-lw0", "127.0.0.1", 0)
    client = tcpnc("-w0", "127.0.0.1", listener.port, shell='exec "$@" < data')
    assert listener.stdout.readall() == data
    assert client.wait(60) == listener.wait(60) == 0


def test_w_0_with_d_leaves_though_the_peer_stays(tcpnc):
    listener = tcpnc("-l", "127.0.0.1", 0)
    assert tcpnc("-dw0", "127.0.0.1", listener.port).wait(60) == listener.wait(60) == 0

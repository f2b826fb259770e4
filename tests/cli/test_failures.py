import os
import signal

import pytest

from tests.marks import slow

QUICK = ["--idle-timeout", 3]


@pytest.fixture
def fails_at_once(in_process):
    def run(*words, cause):
        status, _, errors = in_process(*words)
        assert (status, errors.count("\n")) == (1, 1)
        assert errors.startswith("tcpnc: ")
        assert cause in errors

    return run


def test_nothing_listens(tcpnc, silent_socket):
    tcpnc("-w", 0.3, *silent_socket.getsockname()).fails("firewall")


def test_the_port_is_taken(fails_at_once, silent_socket):
    fails_at_once("recv", *silent_socket.getsockname(), cause="already in use")


@pytest.mark.parametrize(("file", "cause"), [("absent", "No such file"), (".", "directory")])
def test_unusable_input_fails_before_connecting(fails_at_once, silent_socket, file, cause):
    fails_at_once("send", *silent_socket.getsockname(), file, cause=cause)
    silent_socket.setblocking(False)
    with pytest.raises(BlockingIOError):
        silent_socket.recv(2000)


@pytest.mark.parametrize(
    ("flag", "path", "cause"),
    [
        ("-o", "absent/copy", "No such file"),
        ("-o", "absent/", "No such file"),
        ("-o", ".", "directory"),
        ("--stats", "absent/stats", "No such file"),
        ("--trace", "absent/trace", "No such file"),
    ],
)
def test_unusable_output_fails_before_listening(fails_at_once, silent_socket, flag, path, cause):
    fails_at_once("recv", *silent_socket.getsockname(), flag, path, cause=cause)  # not that the port is taken


@pytest.mark.parametrize("number", [signal.SIGINT, *slow(signal.SIGTERM)])
@pytest.mark.parametrize("victim", [0, 1], ids=["recv", "send"])
def test_a_signal_resets_the_peer(pair, number, victim):
    ends = pair()
    ends[victim].send_signal(number)
    ends[victim].fails(number.name, status=-number)
    ends[1 - victim].fails("reset the connection: it was interrupted")


def test_a_signal_gets_through_a_blocked_output(tcpnc):
    receiver = tcpnc("recv", "127.0.0.1", 0)
    sender = tcpnc("send", "127.0.0.1", receiver.port, "/dev/zero")
    receiver.expect(bytes(2_000_000))
    receiver.terminate()
    receiver.fails("SIGTERM", status=-signal.SIGTERM)
    sender.fails("reset")


def test_a_reset_gets_through_a_blocked_output(tcpnc):
    receiver = tcpnc("recv", "127.0.0.1", 0)
    sender = tcpnc("send", "127.0.0.1", receiver.port, "/dev/zero")
    receiver.expect(bytes(2_000_000))
    sender.terminate()
    receiver.fails("reset")


def test_nohup_is_respected(pair):
    receiver, sender = pair(shell='trap "" HUP; exec "$@"')
    receiver.send_signal(signal.SIGHUP)
    sender.succeeds(b"last")
    assert receiver.succeeds() == b"last"


@pytest.mark.parametrize("victim", [0, 1], ids=["recv", "send"])
def test_a_killed_end_leaves_the_old_file_and_no_other(pair, tmp_path, data, victim):
    (tmp_path / "copy").write_text("old")
    ends = pair("-o", "copy", both=QUICK)
    ends[1].stdin.write(data * 2)  # more than the pipe and send's buffer hold, so some has arrived
    ends[victim].kill()
    ends[1 - victim].fails("connection with 127.0.0.1")
    assert (tmp_path / "copy").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["copy", "data"]


def test_a_short_suspension_does_no_harm(pair, data):
    receiver, sender = pair()
    receiver.send_signal(signal.SIGSTOP)
    sender.stdin.write(data[:300_000])
    sender.send_signal(signal.SIGSTOP)
    receiver.send_signal(signal.SIGCONT)
    sender.send_signal(signal.SIGCONT)
    receiver.expect(data[:300_000])
    assert sender.succeeds() == receiver.succeeds() == b""


@pytest.mark.slow
def test_a_long_suspension_fails_both_ends(pair):
    receiver, sender = pair(both=QUICK)
    receiver.send_signal(signal.SIGSTOP)
    sender.fails("connection with 127.0.0.1")
    receiver.send_signal(signal.SIGCONT)
    receiver.fails("connection with 127.0.0.1")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_fails_both_ends_even_on_the_last_byte(pair):
    receiver, sender = pair("-o", "/dev/full")
    sender.stdin.write(b"x")
    sender.stdin.close()
    receiver.fails("No space left")
    sender.fails("reset the connection: it cannot write the output")


def test_a_file_that_cannot_grow_keeps_its_old_contents(tcpnc, tmp_path, data):
    (tmp_path / "copy").write_text("old")
    receiver = tcpnc("recv", "127.0.0.1", 0, "-o", "copy", shell='ulimit -f 100; exec "$@"')
    tcpnc("send", "127.0.0.1", receiver.port, "data").fails("reset")
    receiver.fails("cannot write copy: File too large")
    assert (tmp_path / "copy").read_text() == "old"


def test_a_failed_rename_fails_both_ends(pair, tmp_path):
    receiver, sender = pair("-o", "copy")
    (tmp_path / "copy").mkdir()
    sender.stdin.close()
    receiver.fails("cannot write copy")
    sender.fails("reset")
    assert os.listdir(tmp_path) == ["copy"]


def test_a_closed_pipe_fails_both_ends(pair):
    receiver, sender = pair()
    receiver.stdout.close()
    sender.stdin.write(b"more")
    receiver.fails("Broken pipe")
    sender.fails("reset")


def test_a_closed_standard_output_is_not_taken_for_the_null_device(tcpnc, data):
    receiver = tcpnc("recv", "127.0.0.1", 0, shell='exec "$@" >&-')
    tcpnc("send", "127.0.0.1", receiver.port, "data").fails("reset")
    receiver.fails("cannot write standard output")


def test_ctrl_c_on_a_whole_pipeline_is_not_taken_for_the_end_of_input(pair):
    receiver, sender = pair()
    sender.send_signal(signal.SIGSTOP)  # so that it meets the signal and the end of its input together
    sender.send_signal(signal.SIGINT)
    sender.stdin.close()
    sender.send_signal(signal.SIGCONT)
    receiver.fails("reset")

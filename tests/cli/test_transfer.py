import fcntl
import os
import signal
import socket
import stat
import subprocess

import pytest

from tcpnc_udp.cli.io.output import prepare_output


@pytest.mark.parametrize("mode", ["adaptive", "paper"])
def test_a_file_crosses_a_bad_link_in_silence(tcpnc, tmp_path, data, key, mode):
    flags = [*key, "--mode", mode, "--emulate", "loss=20%,jitter=1ms,duplicate=1%,corrupt=1%"]
    (tmp_path / "data").write_bytes(data := data[:300_000])
    receiver = tcpnc("recv", *flags, "127.0.0.1", 0, "-o", "copy")
    sender = tcpnc("send", "localhost", receiver.port, "data", *flags)
    assert sender.succeeds() == b""
    assert (tmp_path / "copy").read_bytes() == data  # already, because send has exited
    assert receiver.succeeds() == b""
    assert sender.complaints() == receiver.complaints() == []
    assert sorted(os.listdir(tmp_path)) == ["copy", "data", "key"]


def test_pipes_pass_small_writes_at_once_and_stay_blocking(tcpnc, data):
    (source, feed), (drain, sink) = os.pipe(), os.pipe()
    with open(feed, "wb", 0) as feeding, open(drain, "rb") as draining:
        with open(source) as shared_input, open(sink, "w") as shared_output:
            receiver = tcpnc("recv", "127.0.0.1", 0, stdout=sink)
            sender = tcpnc("send", "127.0.0.1", receiver.port, stdin=source)
            for chunk in (b"a", b"b", data):
                feeding.write(chunk)
                assert draining.read(len(chunk)) == chunk
            assert os.get_blocking(shared_input.fileno())
            assert os.get_blocking(shared_output.fileno())
        feeding.close()
        assert draining.read() == b""
    sender.succeeds()
    receiver.succeeds()


def test_descriptors_that_come_non_blocking_work(tcpnc, data):
    (feed, source), (drain, sink) = socket.socketpair(), socket.socketpair()
    with feed, source, drain, sink, drain.makefile("rb") as draining:
        source.setblocking(False)
        sink.setblocking(False)
        receiver = tcpnc("recv", "127.0.0.1", 0, stdout=sink)
        sender = tcpnc("send", "127.0.0.1", receiver.port, stdin=source)
        feed.sendall(data)
        feed.close()
        assert draining.read(len(data)) == data
        sender.succeeds()
        receiver.succeeds()


def test_nothing_is_a_stream_too(tcpnc, tmp_path):
    receiver = tcpnc("recv", "127.0.0.1", 0, "-o", "copy")
    tcpnc("send", "127.0.0.1", receiver.port, stdin=subprocess.DEVNULL).succeeds()
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == b""


@pytest.mark.slow
def test_send_waits_for_a_stalled_reader_beyond_the_idle_timeout(tcpnc, data):
    receiver = tcpnc("recv", "127.0.0.1", 0, "--idle-timeout", 4)
    sender = tcpnc("send", "127.0.0.1", receiver.port, "data", "--idle-timeout", 4)
    receiver.expect(data[:1])
    with pytest.raises(subprocess.TimeoutExpired):
        sender.wait(5)
    assert receiver.succeeds() == data[1:]
    sender.succeeds()


def test_send_may_start_before_recv(tcpnc, data, silent_socket):
    port = silent_socket.getsockname()[1]
    sender = tcpnc("send", "127.0.0.1", port, "data")
    silent_socket.recv(2000)
    silent_socket.close()
    assert tcpnc("recv", "127.0.0.1", port).succeeds() == data
    sender.succeeds()


def test_a_complete_recv_succeeds_though_nobody_answers_any_more(tcpnc, tmp_path, data, until):
    (tmp_path / "data").write_bytes(data[:50000])
    receiver = tcpnc("recv", "127.0.0.1", 0, "--idle-timeout", 2, "--trace", "trace")
    fcntl.fcntl(receiver.stdout, fcntl.F_SETPIPE_SZ, 4096)
    sender = tcpnc("send", "127.0.0.1", receiver.port, "data")
    until(lambda: '"bytes_delivered":50000' in (tmp_path / "trace").read_text())
    sender.send_signal(signal.SIGKILL)
    assert receiver.succeeds() == data[:50000]


def test_a_wrong_key_or_a_probe_does_not_use_up_recv(tcpnc, tmp_path, data, key):
    (tmp_path / "hasty").write_text("connect_timeout = 1")
    tcpnc("keygen", "other").succeeds()
    receiver = tcpnc("recv", *key, "127.0.0.1", 0)
    for wrong in ([], ["--key-file", "other"]):
        tcpnc("send", "--config", "hasty", *wrong, "127.0.0.1", receiver.port, "hasty").fails("key")
    tcpnc("-z", *key, "127.0.0.1", receiver.port).succeeds()
    sender = tcpnc("send", *key, "127.0.0.1", receiver.port, "data")
    assert receiver.succeeds() == data
    sender.succeeds()
    assert "key" in receiver.complaints()[0]


def test_a_second_sender_is_refused(tcpnc, pair, data):
    receiver, sender = pair()
    tcpnc("send", "127.0.0.1", receiver.port, "data").fails("no more connections")
    sender.succeeds(b"last\n")
    assert receiver.succeeds() == b"last\n"


def test_output_through_a_link_replaces_its_target_and_keeps_the_mode(pair, tmp_path):
    (tmp_path / "target").write_text("old")
    (tmp_path / "target").chmod(0o640)
    (tmp_path / "link").symlink_to("target")
    receiver, sender = pair("-o", "link")
    sender.succeeds(b"new")
    receiver.succeeds()
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "new"
    assert stat.S_IMODE((tmp_path / "target").stat().st_mode) == 0o640


def test_output_to_a_fifo_whose_reader_comes_late(pair, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    receiver, sender = pair("-o", "fifo")
    sender.stdin.write(b"through")
    sender.stdin.close()
    assert (tmp_path / "fifo").read_bytes() == b"through"
    assert sender.wait(60) == receiver.wait(60) == 0
    assert (tmp_path / "fifo").is_fifo()


def test_output_to_the_null_device(pair):
    receiver, sender = pair("-o", os.devnull)
    sender.succeeds(b"gone")
    assert receiver.succeeds() == b""
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)


def test_output_to_dev_stdout_appends_where_the_shell_does(pair, tmp_path):
    (tmp_path / "log").write_text("old ")
    receiver, sender = pair("-o", "/dev/stdout", shell='exec "$@" >> log')
    sender.succeeds(b"new")
    receiver.succeeds()
    assert (tmp_path / "log").read_text() == "old new"


@pytest.mark.parametrize("nameless", [True, False])
def test_staging_leaves_nothing_behind(tmp_path, monkeypatch, nameless):
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    path = tmp_path / ("n" * 255)
    with prepare_output(str(path)) as output:
        os.write(output.open(), b"part")
    assert os.listdir(tmp_path) == []
    with prepare_output(str(path)) as output:
        output.write_whole(b"whole")
    assert os.listdir(tmp_path) == [path.name]
    assert path.read_bytes() == b"whole"


def test_demo(tcpnc):
    report = tcpnc("demo", "--size", "200kB", "--emulate", "loss=10%,rate=50mbit").succeeds().decode()
    assert "identical, SHA-256" in report
    assert "Goodput:" in report
    assert "Capacity: 45.0 Mbit/s" in report


def test_demo_goes_on_after_a_warning_about_its_link(tcpnc, tmp_path):
    (tmp_path / "link").write_text("0.001\n0.002\n")
    demo = tcpnc("demo", "--size", "20kB", "--emulate", "trace=link")
    assert b"identical" in demo.succeeds()
    assert "seems to be in seconds" in demo.lines()[0]

"""With a command and no terminal: the streams travel over tcpnc itself, and all else is as with ssh."""

import json
import os
import pwd
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from tests.cli.conftest import PATIENCE
from tests.remote.conftest import alive, free_port, has_ipv6, needs

bash_account = pytest.mark.skipif(not pwd.getpwuid(os.getuid()).pw_shell.endswith("/bash"), reason="needs bash")


def children(pid):
    lists = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")]
    return [int(word) for word in " ".join(lists).split()]


def login_of(process):
    [login] = [pid for pid in children(process.pid) if Path(f"/proc/{pid}/comm").read_text() == "ssh\n"]
    return login


def test_three_streams_and_the_status_cross_a_bad_link_after_one_login(ssh, far, data, tmp_path):
    before = far.logins()
    process = ssh("--emulate", "loss=10%,delay=5ms", "--stats=stats", "far", "cat; echo done >/dev/stderr; exit 7")
    assert process.communicate(data, PATIENCE)[0] == data
    assert (process.returncode, process.lines(), far.logins()) == (7, ["done"], before + 1)
    [connection] = json.loads((tmp_path / "stats").read_text())["connections"]
    assert connection["bytes_delivered"] > len(data)


def test_the_far_shell_gets_the_same_command_and_environment_as_from_ssh(ssh, far, run):
    far.configure("SendEnv SENT LC_*", 'SetEnv SET="a b"')
    words = [
        *("echo", "'two  words'", "", "-v", "--stats", "$0", os.fsdecode(b"\xff\n")),
        "pwd; umask; grep SigIgn /proc/self/status; ls /proc/self/fd;",
        "env | grep -v -e ^SSH_C -e ^PYTHONPATH= | sort",
    ]
    env = {"SENT": "by the client", "LANG": "C", "LC_ALL": ""}
    expected = run("ssh", "-F", far.config, "far", *words, env=env)
    assert b"SENT=by the client\n" in expected
    assert ssh("far", *words, env=env).succeeds() == expected


@bash_account
def test_banners_and_start_up_files_that_print_do_no_harm(ssh, far):
    (far.home / "banner").write_text("Keep out\n")
    (far.home / ".bashrc").write_text("greet() { echo hello; }; seq 30000; printf 'no newline'; echo grumble >&2")
    process = ssh("far", "greet")
    assert process.succeeds() == b"hello\n"
    assert process.lines() == ["Keep out", "grumble"]


@pytest.mark.parametrize("shell", [pytest.param(name, marks=needs(name)) for name in ("tcsh", "fish")])
@pytest.mark.slow
def test_other_shells_start_the_far_end(ssh, far, shell):
    far.force(f'exec {shell} -c "$SSH_ORIGINAL_COMMAND"')
    assert ssh("far", "echo hello").succeeds() == b"hello\n"


@pytest.mark.slow
def test_ssh_asks_its_questions_on_the_terminal(ssh, far, terminal, tmp_path):
    far.configure("BatchMode no", "StrictHostKeyChecking ask", f"UserKnownHostsFile {tmp_path}/known")
    process = ssh("far", "cat", preexec_fn=terminal.take)
    terminal.expect(b"continue connecting")
    terminal.type(b"yes\n")
    assert process.succeeds(b"piped") == b"piped"
    [line] = process.lines()
    assert "Permanently added" in line


def test_a_command_from_the_config_file_and_no_input(ssh, far):
    far.configure("RemoteCommand cat; echo %n 100%%")
    process = ssh("far", "-n", "--verbose")
    assert process.succeeds(b"unread") == b"far 100%\n"
    assert "carrying=command" in process.lines()[0]


def test_closed_input_is_empty_and_a_killed_command_gives_255(ssh):
    process = ssh("far", "cat; kill -TERM $$", shell='"$@" <&-')
    assert (process.wait(PATIENCE), process.lines()) == (255, [])


@pytest.mark.slow
def test_a_caller_that_ignores_its_children(ssh, far):
    far.force('[ "$SSH_ORIGINAL_COMMAND" = allowed ] && echo welcome')
    process = ssh(
        "-q", "far", "allowed", fallback=True, preexec_fn=lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    )
    assert process.succeeds() == b"welcome\n"


def test_closed_output_reaches_a_command_that_does_not_read_its_input(ssh):
    process = ssh("far", "yes; exit $?", shell='yes | "$@"')
    process.expect(b"y\n")
    process.stdout.close()
    assert (process.wait(PATIENCE), process.lines()) == (128 + signal.SIGPIPE, [])


def test_output_that_cannot_be_written_is_a_failure(ssh):
    ssh("far", "echo hello", shell='"$@" >/dev/full').fails("No space left", 255)


@pytest.mark.slow
def test_a_stalled_stream_holds_up_its_writer_and_no_other_stream(ssh, tmp_path):
    size, mark = 40_000_000, tmp_path / "written"
    process = ssh("far", f"(head -c {size} /dev/zero; touch {mark}) >&2 & cat", stderr=subprocess.PIPE)
    for word in b"one", b"two", b"three":
        process.stdin.write(word)
        process.expect(word)
    assert not mark.exists()
    assert len(process.communicate(timeout=PATIENCE)[1]) == size


def test_background_children_are_waited_for_or_left_as_by_ssh(ssh, far, until):
    output = ssh("far", "(sleep 0.2; echo late) & sleep 60 >/dev/null 2>&1 & echo $!").succeeds().split()
    [pid] = [int(word) for word in output if word != b"late"]
    until(lambda: not alive(far.pid))
    assert b"late" in output and alive(pid)
    os.kill(pid, signal.SIGKILL)


def test_the_session_outlives_the_login(ssh, until):
    process = ssh("far", "echo ready; cat")
    process.expect(b"ready\n")
    os.kill(login := login_of(process), signal.SIGKILL)
    until(lambda: not alive(login))
    assert process.succeeds(b"still here") == b"still here"
    assert process.lines() == []


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["interrupted", "killed", "vanished"])
def test_a_reader_that_ignores_the_hang_up_is_ended_before_it_takes_cut_input_for_whole(ssh, tmp_path, until, fate):
    flags = ["--idle-timeout", "3"] if fate == "vanished" else []
    process = ssh(*flags, "far", f"trap '' HUP; echo $$; cat; touch {tmp_path}/whole")
    shell = int(process.stdout.readline())
    process.stdin.write(b"a part")
    process.expect(b"a part")
    if fate == "vanished":
        os.kill(login_of(process), signal.SIGKILL)
    process.send_signal(signal.SIGINT if fate == "interrupted" else signal.SIGKILL)
    until(lambda: not alive(shell))
    assert not (tmp_path / "whole").exists()


@pytest.mark.slow
def test_a_command_that_ignores_the_hang_up_and_its_input_goes_on(ssh, far, tmp_path, until):
    process = ssh("far", f"trap '' HUP; echo up; sleep 4; touch {tmp_path}/done")
    process.stdin.write(b"\n")
    process.expect(b"up\n")
    process.send_signal(signal.SIGINT)
    until((tmp_path / "done").exists)


@pytest.mark.slow
def test_through_a_relay(ssh, tcpnc, data):
    tcpnc("keygen", "key").succeeds()
    relay = tcpnc("relay", "127.0.0.1:0", "--key-file", "key", "--log-format", "json")
    flags = ["--relay", f"127.0.0.1:{relay.port}", "--relay-key-file", "key", "--verbose"]
    process = ssh(*flags, "-J", "bastion", "far", "cat")
    assert process.succeeds(data) == data
    assert f"port={relay.port}" in process.log.read_text()


def test_a_killed_far_end_takes_its_command_along_and_is_not_replaced(ssh, far, until):
    process = ssh("far", "echo $$; exec sleep 600", fallback=True)
    sleeper = int(process.stdout.readline())
    os.kill(far.pid, signal.SIGKILL)
    process.fails("connection with 127.0.0.1 failed", 255)
    until(lambda: not alive(sleeper))


@pytest.mark.slow
def test_settings_reach_the_far_end_and_a_taken_port_is_passed_over(ssh, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        ssh("--udp-ports", port, "far", "true").fails(f"no UDP port from {port} to {port} is free", 255)
    port = free_port(socket.SOCK_DGRAM)
    process = ssh("far", f"--udp-ports={port}-{port}", "--emulate=delay=100ms", "--stats=stats", "--verbose", "true")
    process.succeeds()
    assert f"port={port}" in process.lines()[0]
    assert json.loads((tmp_path / "stats").read_text())["connections"][0]["rtt"] > 0.19


@pytest.mark.slow
def test_a_second_path_joins_although_the_far_end_takes_one_client(ssh, data):
    paths = ["--via", "127.0.0.2,127.0.0.3", "--emulate", "via=127.0.0.2,delay=5ms,outage=1s-1h"]
    process = ssh(*paths, "--emulate", "via=127.0.0.3,outage=0s-1s", "--connect-timeout", 30, "far", "sleep 1; cat")
    assert process.succeeds(data) == data


@pytest.mark.slow
def test_the_key_is_in_no_argument_environment_or_log(ssh, far, tmp_path):
    spy = f'spy() {{ tcpnc "$@" | tee {tmp_path}/offer; }}; spy'
    process = ssh("-vvv", "--verbose", "--verbose", "--remote-command", spy, "--trace=trace", "far", "echo $$; cat")
    pids = [int(process.stdout.readline()), far.pid, process.pid, *children(process.pid)]
    seen = [Path(f"/proc/{pid}/{name}").read_bytes() for pid in pids for name in ("cmdline", "environ")]
    process.succeeds()
    key = json.loads((tmp_path / "offer").read_text().partition(" ")[2])["key"].encode()
    seen += [path.read_bytes() for path in (process.log, tmp_path / "trace", far.home / "log")]
    assert len(key) == 64 and not any(key in text for text in seen)
    assert any(line.startswith("debug3") for line in process.lines())


@pytest.mark.skipif(not has_ipv6(), reason="needs IPv6")
def test_ipv6(ssh):
    process = ssh("-6oHostName=::1", "--verbose", "far", "echo $SSH_CONNECTION")
    assert process.succeeds().startswith(b"::1 ")
    assert "host=::1" in process.lines()[0]


@pytest.mark.slow
def test_a_name_that_only_the_proxy_knows(ssh, far):
    proxy = f"ssh -F {far.config} -W 127.0.0.1:%p jump"
    far.configure("Host far", "HostName no..name", "HostKeyAlias far-key", f"ProxyCommand {proxy}")
    assert ssh("far", "echo hello").succeeds() == b"hello\n"


@pytest.mark.slow
def test_a_shared_connection_saves_the_login(ssh, far, run):
    far.configure("ControlMaster auto", f"ControlPath {far.home}/master", "ControlPersist 60")
    before = far.logins()
    try:
        assert [ssh("far", "echo hello").succeeds() for _ in range(2)] == [b"hello\n"] * 2
        assert far.logins() == before + 1
        assert ssh("-tt", "far", "echo hello").succeeds() == b"hello\r\n"
        assert far.logins() == before + 1
        ssh("-X", "far", "true", env={"DISPLAY": ":0"}).fails("-S none", 255)
    finally:
        run("ssh", "-F", far.config, "-Oexit", "far")

"""When tcpnc cannot be used, one line says so, and the command runs once."""

import socket
import subprocess
import sys

import pytest

from tcpnc_udp.config import Config
from tcpnc_udp.remote import login
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.invocation import split
from tcpnc_udp.remote.messages import OFFER, Offer, Request
from tcpnc_udp.remote.target import Target
from tests.cli.conftest import PATIENCE
from tests.remote.conftest import free_port, greeting, script

BLOCKED = ["--emulate", "loss=100%", "--connect-timeout", "0.2"]
HANDSHAKE_ONLY = ["--emulate", "delay=50ms,outage=20ms-1h", "--connect-timeout", "0.5"]
RELEASED = "echo \"tcpnc: No such option '--far-end' (see 'tcpnc --help')\" >&2; exit 2"
REQUEST = Request(Config(), range(60000, 61001), b"true")


@pytest.fixture(autouse=True)
def files(tmp_path):
    script(tmp_path / "released", RELEASED)
    script(tmp_path / "garbled", f'echo {OFFER} \'{{"key": "secret"}}\'; cat >/dev/null')


def log_in(far, remote_command):
    target = Target.ask_ssh(split(["-F", str(far.config), "far", "true"], ())[1])
    with login.Login(target, remote_command, fallback=True) as begun:
        begun.start(REQUEST)


@pytest.mark.parametrize(
    ("flags", "cause", "remedy"),
    [
        (["--remote-command", "no-such-tcpnc"], "not found", "--remote-command"),
        (["--remote-command", "{}/released"], "No such option", "upgrade"),
        (["--remote-command", "{}/garbled"], "cannot be read", "upgrade"),
        (["--remote-command", "true"], "cannot start tcpnc", "--remote-command"),
        (HANDSHAKE_ONLY, "UDP does not get through", "60000-61000"),
        ([*BLOCKED, "-M"], "UDP does not get through", "--udp-ports"),
    ],
)
@pytest.mark.slow
def test_plain_ssh_takes_over(ssh, tmp_path, flags, cause, remedy):
    flags = [flag.format(tmp_path) for flag in flags]
    process = ssh(*flags, "far", f"echo ran >> {tmp_path}/runs; cat; exit 3", fallback=True)
    assert process.communicate(b"all the input", PATIENCE)[0] == b"all the input"
    assert (process.returncode, (tmp_path / "runs").read_text()) == (3, "ran\n")
    [line] = process.lines()
    assert cause in line and remedy in line and "plain ssh" in line and "secret" not in line


@pytest.mark.parametrize("way", [[], ["-tt"]])
def test_no_fallback_runs_nothing(ssh, tmp_path, way):
    ssh(*way, "--remote-command", "no-such-tcpnc", "far", f"touch {tmp_path}/ran").fails("not found", 255)
    assert not (tmp_path / "ran").exists()


def test_a_failed_login_is_not_tried_again(ssh, far):
    far.restrict('from="127.0.0.9"')
    process = ssh("far", "true", fallback=True)
    assert process.wait(PATIENCE) == 255
    [line] = process.lines()
    assert "Permission denied" in line


def test_a_failed_login_does_not_exit_in_the_middle_of_an_import(spawn, far, tmp_path):
    """Python would end the importing thread, and inside native code that aborts the process."""
    far.restrict('from="127.0.0.9"')
    (tmp_path / "slow_module.py").write_text("import time; time.sleep(1); print('loaded')")
    program = (
        "from tcpnc_udp.cli.commands.ssh import near; near._SLOW_TO_LOAD = ['slow_module']\n"
        "from tcpnc_udp.cli import main; main()"
    )
    process = spawn(sys.executable, "-c", program, "ssh", "-F", far.config, "far", "true")
    assert (process.wait(PATIENCE), process.stdout.read()) == (255, b"loaded\n")


def test_an_account_that_takes_only_some_commands(ssh, far):
    far.force('[ "$SSH_ORIGINAL_COMMAND" = allowed ] && echo welcome')
    process = ssh("-q", "far", "allowed", fallback=True)
    assert (process.succeeds(), process.lines()) == (b"welcome\n", [])


def test_a_forced_command_does_not_run_twice(ssh, far, tmp_path):
    far.force(f"echo ran >> {tmp_path}/runs")
    ssh("far", "anything", fallback=True).fails("forced command", 255)
    assert (tmp_path / "runs").read_text() == "ran\n"


@pytest.mark.slow
def test_a_wrapper_that_runs_our_line_without_a_shell(ssh, far):
    far.force("exec $SSH_ORIGINAL_COMMAND")
    assert ssh("-q", "far", "echo hello", fallback=True).succeeds() == b"hello\n"


def test_a_forced_command_in_place_of_a_shell_is_seen_and_runs_once(ssh, far, tmp_path):
    far.force(f"echo ran >> {tmp_path}/runs; echo hello")
    assert ssh("-T", "far", fallback=True).succeeds() == b"hello\n"
    assert (tmp_path / "runs").read_text() == "ran\n"


@pytest.mark.slow
def test_a_prompt_takes_one_line_of_the_input_and_the_command_the_rest(ssh, far):
    far.force('printf "Code: "; read code; [ $code = 42 ] && exec sh -c "$SSH_ORIGINAL_COMMAND"; exit 9')
    assert ssh("far", "cat").succeeds(b"42\nthe rest") == b"Code: the rest"
    refused = ssh("far", "cat", fallback=True)
    assert (refused.communicate(b"41\n", PATIENCE)[0], refused.returncode) == (b"Code: ", 9)


@pytest.mark.slow
@pytest.mark.parametrize("given", [b"one\ntwo\n", b'{"json": 1}\n', b"no newline", bytes(100_000)], ids=len)
def test_input_that_was_taken_for_an_answer_is_not_lost(ssh, far, given):
    far.force('printf "loading..." >&2; sleep 2; exec sh -c "$SSH_ORIGINAL_COMMAND"')
    assert ssh("far", "cat").succeeds(given) == given


@pytest.mark.slow
def test_a_forced_command_that_takes_long_runs_once_for_a_terminal(ssh, far, terminal, tmp_path):
    far.force(f"echo ran >> {tmp_path}/runs; echo working; sleep 8; echo done; exit 3")
    process = ssh("far", fallback=True, stdin=terminal.theirs, stdout=terminal.theirs, preexec_fn=terminal.take)
    terminal.expect(b"working\r\ndone")
    assert (process.wait(PATIENCE), (tmp_path / "runs").read_text()) == (3, "ran\n")


@pytest.mark.slow
@pytest.mark.parametrize("shell", ["sh", "sh -i"])
def test_a_prompt_before_a_shell_that_ignores_our_command_is_answered_once(ssh, far, terminal, shell):
    far.force(f'printf "Code: "; read code; exec {shell}')
    before = far.logins()
    process = ssh("far", fallback=True, stdin=terminal.theirs, stdout=terminal.theirs, preexec_fn=terminal.take)
    terminal.expect(b"Code: ")
    terminal.type(b"42\ntest -t 0 && exit 4\n")
    assert (process.wait(PATIENCE), far.logins()) == (4, before + 1)


def test_a_forced_command_that_waits_is_given_no_input(far, tmp_path, monkeypatch, until):
    monkeypatch.setattr(login, "START_SECONDS", 0.5)
    far.force(f"cat > {tmp_path}/part; mv {tmp_path}/part {tmp_path}/input")
    with pytest.raises(OSError, match="forced command"):
        log_in(far, "tcpnc")
    until((tmp_path / "input").exists)
    assert (tmp_path / "input").read_bytes() == b""


@pytest.mark.slow
def test_a_far_tcpnc_that_hangs(far, monkeypatch):
    monkeypatch.setattr(login, "START_SECONDS", 2)
    with pytest.raises(Unavailable, match="no answer"):
        log_in(far, "read request; read more; true")


@pytest.mark.slow
def test_a_connection_alone_starts_nothing(ssh, tmp_path):
    """So a client that gives up in the very moment of the handshake can still go another way."""
    ssh(*HANDSHAKE_ONLY, "far", f"touch {tmp_path}/ran").fails("UDP does not get through", 255)
    assert not (tmp_path / "ran").exists()


def test_bulk_data_and_a_forward_stay_in_the_login(ssh, far, data, greeter):
    before, port = far.logins(), free_port()
    process = ssh(*BLOCKED, "-L", f"{port}:127.0.0.1:{greeter}", "far", "echo up; cat", fallback=True)
    process.expect(b"up\n")
    assert greeting(port) == b"hello"
    assert process.succeeds(data * 10) == data * 10
    assert far.logins() == before + 1


@pytest.mark.slow
def test_with_no_free_port_the_session_stays_in_the_login(ssh, far):
    before = far.logins()
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        process = ssh("--udp-ports", taken.getsockname()[1], "far", "cat", fallback=True)
        assert (process.succeeds(b"input"), far.logins()) == (b"input", before + 1)
    assert "--udp-ports" in process.lines()[0]


@pytest.mark.slow
def test_the_far_end_gives_up_on_a_client_that_never_comes_and_each_key_is_new(spawn):
    impatient = "from tcpnc_udp.remote import far; far.SLACK = 0; from tcpnc_udp.cli import main; main()"
    offers = []
    for far_end in [spawn(sys.executable, "-c", impatient, "ssh", "--far-end") for _ in range(2)]:
        far_end.stdin.write(Request(Config(connect_timeout=0.01), REQUEST.ports, b"true").encode())
        offers.append(Offer.decode(far_end.stdout.readline()))
        far_end.fails("no client came", 255)
    assert offers[0].key != offers[1].key
    assert offers[0].port in REQUEST.ports


def test_the_far_end_refuses_what_is_no_request(tcpnc):
    tcpnc("ssh", "--far-end", stdin=subprocess.DEVNULL).fails("no request", 255)

"""When tcpnc cannot be used, one line says so, and the command runs once."""

import asyncio
import subprocess
from dataclasses import replace

import pytest

from tcpnc_udp.config import Config
from tcpnc_udp.remote import far as far_end
from tcpnc_udp.remote import login
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.invocation import split
from tcpnc_udp.remote.messages import OFFER, Request
from tcpnc_udp.remote.near import reach
from tcpnc_udp.remote.target import Target
from tests.cli.conftest import PATIENCE
from tests.remote.conftest import alive, script

BLOCKED = ["--emulate", "loss=100%", "--connect-timeout", "0.2"]
HANDSHAKE_ONLY = ["--emulate", "delay=50ms,outage=20ms-1h", "--connect-timeout", "0.5"]
RELEASED = "echo \"tcpnc: No such option '--far-end' (see 'tcpnc --help')\" >&2; exit 2"
REQUEST = Request(Config(), range(60000, 61001), "true")


@pytest.fixture(autouse=True)
def files(tmp_path):
    script(tmp_path / "released", RELEASED)
    script(tmp_path / "garbled", f'echo {OFFER} \'{{"key": "secret"}}\'; cat >/dev/null')


def target_of(far):
    return Target.ask_ssh(split(["-F", str(far.config), "far", "true"], ())[1])


@pytest.mark.parametrize(
    ("flags", "cause", "remedy"),
    [
        (["--remote-command", "no-such-tcpnc"], "not found", "--remote-command"),
        (["--remote-command", "{}/released"], "No such option", "upgrade"),
        (["--remote-command", "{}/garbled"], "cannot be read", "upgrade"),
        (["--remote-command", "true"], "cannot start tcpnc", "--remote-command"),
        (HANDSHAKE_ONLY, "UDP does not get through", "60000-61000"),
        ([*BLOCKED, "-C"], "UDP does not get through", "--udp-ports"),
    ],
)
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


def test_an_account_that_takes_only_some_commands(ssh, far):
    far.force('[ "$SSH_ORIGINAL_COMMAND" = allowed ] && echo welcome')
    process = ssh("-q", "far", "allowed", fallback=True)
    assert (process.succeeds(), process.lines()) == (b"welcome\n", [])


def test_a_forced_command_does_not_run_twice(ssh, far, tmp_path):
    far.force(f"echo ran >> {tmp_path}/runs")
    ssh("far", "anything", fallback=True).fails("forced command", 255)
    assert (tmp_path / "runs").read_text() == "ran\n"


async def test_a_forced_command_that_waits_is_given_no_input(far, tmp_path, monkeypatch, until):
    monkeypatch.setattr(login, "START_SECONDS", 0.5)
    far.force(f"cat > {tmp_path}/part; mv {tmp_path}/part {tmp_path}/input")
    with pytest.raises(OSError, match="forced command"):
        async with reach(target_of(far), REQUEST, "tcpnc", print):
            pass
    until((tmp_path / "input").exists)
    assert (tmp_path / "input").read_bytes() == b""


async def test_a_far_tcpnc_that_hangs(far, monkeypatch):
    monkeypatch.setattr(login, "START_SECONDS", 2)
    with pytest.raises(Unavailable, match="no answer"):
        async with reach(target_of(far), REQUEST, "read request; read more; true", print):
            pass


async def test_a_connection_alone_starts_nothing(far, tmp_path, until):
    """So a client that gives up in the very moment of the handshake can still fall back."""
    async with reach(target_of(far), replace(REQUEST, command=f"touch {tmp_path}/ran"), "tcpnc", print):
        await asyncio.sleep(0.2)
    until(lambda: not alive(far.pid))
    assert not (tmp_path / "ran").exists()


async def test_the_far_end_gives_up_on_a_client_that_never_comes_and_each_key_is_new(monkeypatch):
    monkeypatch.setattr(far_end, "SLACK", 0)
    offers = []
    for _ in range(2):
        with pytest.raises(TimeoutError, match="no client came"):
            async with far_end.one_client(replace(REQUEST, config=Config(connect_timeout=0.01)), offers.append):
                pass
    assert offers[0].key != offers[1].key
    assert offers[0].port in REQUEST.ports


def test_the_far_end_refuses_what_is_no_request(tcpnc):
    tcpnc("ssh", "--far-end", stdin=subprocess.DEVNULL).fails("no request", 255)

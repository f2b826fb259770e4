"""`--install` through a real login. tests/remote/test_install.py has the ways in which the installer fails."""

import os
import signal
import sys
from pathlib import Path

import pytest

from tests.like_ssh.machines import PATIENCE, SYSTEM_PATH, Outcome, eventually
from tests.like_ssh.wheels import offline_pip

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def bare_account(far):
    far.tcpnc.unlink()
    far.tcpnc.with_name("python3").symlink_to(Path(sys.executable).resolve())
    far.environment |= offline_pip(far.folder / "wheels")


def test_it_installs_and_goes_on_in_one_login_and_later_sessions_find_it(tcpnc, far):
    far.script("echo too old >&2; exit 2", "bin/tcpnc")
    session = tcpnc.start("--install", "far", "cat; exit 3")
    output, errors = session.communicate(b"input", 6 * PATIENCE)
    assert (session.returncode, output, far.logins()) == (3, b"input", 1)
    assert [line.split()[:2] for line in errors.splitlines()] == [[b"tcpnc:", b"installing"], [b"tcpnc:", b"installed"]]
    for flags in [], ["--install"], ["--install", "-tt", "-q"]:
        assert tcpnc.run(*flags, "far", "printf again") == Outcome(0, b"again")
    far.settles_to()


def test_a_failure_says_why_and_runs_nothing(tcpnc, far):
    tcpnc.may_fall_back = True
    far.environment["PATH"] = far.environment["PATH"].removesuffix(f":{SYSTEM_PATH}")
    far.tcpnc.with_name("python3").unlink()
    outcome = tcpnc.run("--install", "far", "echo ran")
    assert (outcome.status, outcome.output, far.logins()) == (255, b"", 1)
    [line] = outcome.errors.splitlines()
    assert b"install Python 3.11 or later" in line
    assert list(far.home.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_an_interrupted_install_leaves_nothing(tcpnc, far, number):
    session = tcpnc.start("--install", "far", "true")
    eventually(lambda: any("ensurepip" in line and " -I " in line for line in far.running()))
    os.killpg(session.pid, number)
    far.settles_to()
    tcpnc.settles_to()
    assert list(far.home.iterdir()) == []

"""Signals, kills and sleep, and what is left running afterwards."""

import os
import signal
import time

import pytest

from tests.like_ssh.machines import PATIENCE, Outcome, eventually, finish

pytestmark = pytest.mark.slow
PROMPTLY = 15  # seconds in which a dead peer must be noticed


def started(client, *words, **options):
    """The far command is the last word."""
    session = client.start(*words[:-1], f"echo started; {words[-1]}", **options)
    assert session.stdout.readline().strip() == b"started"
    return session


@pytest.mark.parametrize(("flags", "name"), [([], "INT"), ([], "KILL"), (["-tt"], "TERM"), (["-tt"], "KILL")], ids=str)
def test_a_nohup_job_outlives_an_interrupted_session(ssh, far, flags, name):
    number = signal.Signals[f"SIG{name}"]
    session = started(ssh, *flags, "far", "nohup sleep 300 >/dev/null 2>&1 & while echo more; do sleep 0.1; done")
    eventually(lambda: "sleep 300" in far.running())
    os.killpg(session.pid, number)
    assert session.wait(PATIENCE) in (255, -number)
    far.settles_to("sleep 300", seconds=PROMPTLY)
    ssh.settles_to()


def test_a_nohup_job_outlives_control_c_at_a_silent_command(ssh, far):
    session = started(ssh, "far", "nohup sleep 300 & sleep 60")
    eventually(lambda: {"sleep 300", "sleep 60"} <= set(far.running()))
    os.killpg(session.pid, signal.SIGINT)
    session.wait(PATIENCE)
    eventually(lambda: not any("tcpnc" in line for line in far.running()))
    time.sleep(2.5)  # for any signal that is still to come
    assert "sleep 300" in far.running()


def test_a_job_in_the_background_outlives_a_finished_command(ssh, far):
    assert ssh.run("far", "sleep 300 >/dev/null 2>&1 &") == Outcome(0)
    far.settles_to("sleep 300")
    ssh.settles_to()


def test_a_terminal_session_ends_with_its_shell_though_a_job_holds_the_terminal(ssh, far):
    assert ssh.run("-tt", "-q", "far", "trap '' HUP; sleep 300 & echo done") == Outcome(0, b"done\r\n")
    far.settles_to("sleep 300")


@pytest.mark.parametrize("name", ["INT", "HUP", "QUIT", "TERM"])
def test_an_ignored_signal_stays_ignored(ssh, name):
    number = signal.Signals[f"SIG{name}"]
    session = started(ssh, "far", "cat; exit 3", preexec_fn=lambda: signal.signal(number, signal.SIG_IGN))
    os.killpg(session.pid, number)
    time.sleep(0.3)
    assert finish(session, b"still here") == Outcome(3, b"still here")


@pytest.mark.parametrize("flags", [[], ["-tt"]], ids=str)
def test_every_far_process_is_killed(ssh, far, flags):
    session = started(ssh, *flags, "far", "sleep 300")
    far.signal_all(signal.SIGSTOP)  # so that none sees another die
    far.kill_logins()
    far.clear()
    assert session.wait(PROMPTLY) == 255
    ssh.settles_to()


def test_every_near_process_is_killed_while_the_far_command_prints(ssh, far):
    started(ssh, "far", "while echo more; do sleep 0.1; done")
    ssh.signal_all(signal.SIGSTOP)
    ssh.clear()
    far.settles_to(seconds=PROMPTLY)


def test_the_near_machine_sleeps_through_sshds_keep_alive(tcpnc, far):
    far.settings += ["ClientAliveInterval 1", "ClientAliveCountMax 1"]
    session = started(tcpnc, "-tt", "far", "read -r word; echo got $word")
    tcpnc.signal_all(signal.SIGSTOP)
    time.sleep(8)
    assert "Timeout, client not responding" in far.log()
    tcpnc.signal_all(signal.SIGCONT)
    outcome = finish(session, b"awake\n")
    assert (outcome.status, outcome.output.split()[-2:]) == (0, [b"got", b"awake"])


def test_input_that_is_cut_off_does_not_look_complete(tcpnc, far):
    session = started(tcpnc, "far", "cat > ~/part && mv ~/part ~/whole")
    session.stdin.write(b"half")
    eventually(lambda: (far.home / "part").exists() and (far.home / "part").read_text())
    os.killpg(session.pid, signal.SIGKILL)
    far.settles_to(seconds=PROMPTLY)
    assert not (far.home / "whole").exists()


def test_a_nohup_job_outlives_control_c_after_some_input(ssh, far):
    session = started(ssh, "far", "read -r answer; nohup sleep 300")
    session.stdin.write(b"yes\n")
    eventually(lambda: "sleep 300" in far.running())
    os.killpg(session.pid, signal.SIGINT)
    time.sleep(4 if ssh.is_tcpnc else 0.5)  # for any signal that is still to come
    assert "sleep 300" in far.running()

"""Accounts that are not a plain shell behind a plain key."""

import re

import pytest

from tests.like_ssh.machines import PASSPHRASE, PATIENCE, SYSTEM_PATH, Outcome, finish, needs, write_tcpnc

pytestmark = pytest.mark.slow


def force(far, script, where="key"):
    if where == "key":
        far.restrict(f'command="{far.script(script)}"')
    else:
        far.settings.append(f"ForceCommand {far.script(script)}")


@pytest.mark.parametrize(
    ("where", "flags", "echo"),
    [("key", [], "echo"), ("sshd", ["-tt"], "echo"), ("key", [], "printf %s"), ("key", [], "echo >&2")],
    ids=str,
)
def test_a_forced_command_that_echoes_runs_once(ssh, far, where, flags, echo):
    ssh.may_fall_back = True
    force(far, f'echo ran >> "$HOME/runs"; {echo} "$SSH_ORIGINAL_COMMAND"', where)
    ssh.run(*flags, "far", "anything")
    assert (far.home / "runs").read_text() == "ran\n"


def test_a_forced_command_that_passes_the_command_on(alike, far):
    force(far, 'exec sh -c "$SSH_ORIGINAL_COMMAND"')
    assert alike("far", "cat; exit 3", data=b"input") == Outcome(3, b"input")


def test_a_forced_command_that_takes_only_some_commands(ssh, far):
    ssh.may_fall_back = True
    force(far, '[ "$SSH_ORIGINAL_COMMAND" = allowed ] || { echo "no $SSH_ORIGINAL_COMMAND" >&2; exit 1; }; cat')
    assert ssh.run("-q", "far", "allowed", data=b"input") == Outcome(0, b"input")


@pytest.mark.parametrize("prompt", ["printf 'Ticket: '", "printf 'Ticket: ' >&2", "echo 'Ticket: '"])
def test_a_forced_command_that_asks_before_the_shell(ssh, far, terminal, prompt):
    ssh.may_fall_back = True
    then = '[ -z "$SSH_ORIGINAL_COMMAND" ] && exec sh; exec sh -c "$SSH_ORIGINAL_COMMAND"'
    force(far, f'{prompt}; read -r ticket; echo "$ticket" >> "$HOME/tickets"; {then}', "sshd")
    session = ssh.start("far", **terminal.attach())
    terminal.expect(b"Ticket: ", seconds=15)
    terminal.type(b"T-42\r")
    terminal.expect(rb"[#$] ")
    terminal.type(b"exit 4\r")
    assert session.wait(PATIENCE) == 4
    assert (far.home / "tickets").read_text() == "T-42\n"


@pytest.mark.parametrize("start_up", ["exec dash", "exec sh -i"])
def test_a_start_up_file_that_becomes_another_shell(ssh, far, terminal, start_up):
    ssh.may_fall_back = True
    (far.home / ".bashrc").write_text(start_up)
    (far.home / ".profile").write_text(". ~/.bashrc")
    session = ssh.start("far", **terminal.attach())
    terminal.type(b"test -t 0 && echo $((6 * 7))\r")
    terminal.expect(b"42", seconds=15)
    terminal.type(b"exit 4\r")
    assert session.wait(PATIENCE) == 4


def test_what_a_start_up_file_defines_is_there(alike, far):
    (far.home / ".bashrc").write_text('greet() { echo "hello $WHO"; }; export WHO=you; umask 027; cd /usr')
    assert alike("far", "greet; umask; pwd") == Outcome(0, b"hello you\n0027\n/usr\n")


@needs("sshpass")
def test_sshpass_answers_the_one_prompt(ssh, far):
    ssh.key = far.keys / "locked"
    outcome = finish(ssh.spawn("sshpass", "-P", "passphrase", "-p", PASSPHRASE, *ssh.words("-tt", "far", "echo in")))
    assert (outcome.status, outcome.output.strip()) == (0, b"in")


def test_a_secret_typed_at_the_terminal_is_asked_for_once(ssh, far, terminal):
    ssh.key = far.keys / "locked"
    session = ssh.start("-t", "far", "echo welcome", **terminal.attach())
    terminal.expect(b"passphrase.*: ")
    terminal.type(f"{PASSPHRASE}\r".encode())
    assert PASSPHRASE.encode() not in terminal.expect(b"welcome")
    assert session.wait(PATIENCE) == 0


def test_a_key_that_is_good_from_one_address(ssh, far):
    far.restrict('from="127.0.0.9"')
    assert ssh.run("-tt", "-q", "-b", "127.0.0.9", "far", "echo ${SSH_CLIENT%% *}") == Outcome(0, b"127.0.0.9\r\n")


@pytest.mark.parametrize("place", [".local/bin", ".local/share/tcpnc/current/bin"])
def test_a_far_tcpnc_off_the_path_is_found(tcpnc, far, place):
    far.environment["PATH"] = SYSTEM_PATH
    write_tcpnc(far.home / place / "tcpnc")
    assert tcpnc.run("far", "echo $PATH") == Outcome(0, f"{SYSTEM_PATH}\n".encode())


def test_a_missing_far_tcpnc_is_not_installed_unasked(tcpnc, far):
    tcpnc.may_fall_back = True
    far.tcpnc.unlink()
    outcome = tcpnc.run("far", "cat; exit 3", data=b"input")
    assert (outcome.status, outcome.output) == (3, b"input")
    assert re.fullmatch(rb"tcpnc: .*--install.*\n", outcome.errors)
    assert list(far.home.iterdir()) == []


@pytest.mark.parametrize("flags", [[], ["-tt"]], ids=str)
def test_blocked_udp_costs_no_second_login(tcpnc, far, flags):
    tcpnc.may_fall_back = True
    outcome = tcpnc.run("--emulate", "loss=100%", *flags, "far", "echo ran >> ~/runs; head -1; exit 3", data=b"input\n")
    assert (outcome.status, outcome.output.split()[-1], far.logins()) == (3, b"input", 1)
    assert b"UDP" in outcome.errors
    assert (far.home / "runs").read_text() == "ran\n"
    far.settles_to()


def test_a_forced_command_that_ignores_ours_is_not_taken_for_a_success(tcpnc, far):
    """Unlike with ssh. It has not seen the user's command, so its status says nothing about that."""
    tcpnc.may_fall_back = True
    force(far, 'echo ran >> "$HOME/runs"; echo all is well')
    outcome = tcpnc.run("far", "anything")
    assert (outcome.status, outcome.output, (far.home / "runs").read_text()) == (255, b"", "ran\n")
    assert b"forced command" in outcome.errors and b"all is well" in outcome.errors


def test_a_slow_start_up_file_that_prints_takes_no_input(alike, far):
    (far.home / ".bashrc").write_text("printf 'loading...' >&2; sleep 1.5; echo >&2")
    assert alike("far", "cat", data=b"one\ntwo\n", tidy=lambda outcome: outcome.output) == b"one\ntwo\n"


def test_a_script_for_a_start_up_file_that_becomes_another_shell(alike, far, tcpnc):
    tcpnc.may_fall_back = True
    (far.home / ".bashrc").write_text("exec dash")
    assert alike("-T", "-q", "far", data=b"echo ran; exit 3\n", same_logins=False) == Outcome(3, b"ran\n")

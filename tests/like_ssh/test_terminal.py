"""A far terminal: its modes and size, the escapes, and the state in which the near one is left."""

import os
import shlex
import signal
import termios
import time

import pytest

from tests.like_ssh.machines import PATIENCE, eventually, needs
from tests.like_ssh.terminals import Screen

slow = pytest.mark.slow
PROMPT = rb"far> "


@pytest.fixture(autouse=True)
def prompt(far):
    (far.home / ".profile").write_text("PS1='far> '; export LANG=C.UTF-8; cd")


def log_in(client, terminal, *flags):
    session = client.start(*flags, "far", **terminal.attach())
    terminal.expect(PROMPT)
    return session


def test_a_login_shell_with_the_terminals_name_and_size(ssh, far, terminal):
    ssh.environment["TERM"] = "vt220"
    terminal.resize(31, 97)
    before = terminal.modes()
    session = log_in(ssh, terminal)
    terminal.type(b'echo "$0 $TERM $(stty size)" $([ "$SSH_TTY" = "$(tty)" ] && echo named)\r')
    terminal.expect(b"-bash vt220 31 97 named\r\n")
    terminal.type(b"exit 5\r")
    terminal.expect(b"Connection to 127.0.0.1 closed.\r")
    assert (session.wait(PATIENCE), terminal.modes()) == (5, before)
    far.settles_to()
    ssh.settles_to()


@slow
def test_the_modes_are_copied(plain, tcpnc, terminal):
    changes = ["erase", "^H", "intr", "^X", "eof", "undef", "-ixon", "iutf8", "-echoctl", "tostop", "9600"]
    assert plain.spawn("stty", *changes, stdin=terminal.theirs).wait(PATIENCE) == 0
    shown = []
    for client in plain, tcpnc:
        session = client.start("-t", "-q", "far", "stty -a; echo END", **terminal.attach())
        shown.append(terminal.expect(b"END\r\n").split())
        assert session.wait(PATIENCE) == 0
    assert shown[1] == shown[0]
    assert b"^X;" in shown[0]


@slow
def test_a_change_of_size_reaches_the_far_program(ssh, terminal):
    script = "trap 'stty size' WINCH; echo ready; while :; do sleep 0.1; done"
    ssh.start("-t", "far", shlex.join(["dash", "-c", script]), **terminal.attach())  # bash drops a signal in a trap
    terminal.expect(b"ready")
    for rows, columns in (50, 132), (10, 40):
        terminal.resize(rows, columns)
        terminal.expect(b"%d %d" % (rows, columns))


@slow
def test_far_job_control(ssh, far, terminal):
    log_in(ssh, terminal)
    terminal.type(b"sleep 300\r")
    eventually(lambda: "sleep 300" in far.running())
    terminal.type(b"\x1a")
    terminal.expect(b"Stopped")
    terminal.type(b"cat\r")
    eventually(lambda: "cat" in far.running())
    terminal.type(b"\x03")
    terminal.expect(rb"(?s)\^C.*" + PROMPT)
    terminal.type(b"echo status $?\r")
    terminal.expect(b"status 130")


@slow
def test_every_byte_passes_with_no_escape_character(ssh, far, terminal):
    keys = bytes(range(256)) + b"\r~.\r~~"
    command = f"stty raw -echo; echo ready; head -c {len(keys)} > ~/keys"
    session = ssh.start("-t", "-e", "none", "far", command, **terminal.attach())
    terminal.expect(b"ready")
    terminal.type(keys)
    assert session.wait(PATIENCE) == 0
    assert (far.home / "keys").read_bytes() == keys


@slow
def test_a_tilde_that_is_no_escape_is_passed_on(ssh, far, terminal):
    wanted = b"~a\r~x\rb~.\r"
    command = f"stty raw -echo; echo ready; head -c {len(wanted)} > ~/keys"
    session = ssh.start("-t", "far", command, **terminal.attach())
    terminal.expect(b"ready")
    terminal.type(b"~~a\r~x\rb~.\r")
    assert session.wait(PATIENCE) == 0
    assert (far.home / "keys").read_bytes() == wanted


@slow
def test_escapes_mean_nothing_without_a_terminal(alike):
    assert alike("far", "cat", data=b"~.\n~?\n").output == b"~.\n~?\n"


@slow
@pytest.mark.parametrize(
    ("flags", "escape"), [([], b"~"), (["-e", "%"], b"%"), (["-oEscapeChar=^]"], b"\x1d")], ids=str
)
def test_the_escapes_for_help_and_for_quitting(ssh, far, terminal, flags, escape):
    before = terminal.modes()
    session = log_in(ssh, terminal, *flags)
    terminal.type(escape + b"?")
    terminal.expect(rb"(?i)escape")
    terminal.type(b"\r" + escape + b".")
    assert (session.wait(PATIENCE), terminal.modes()) == (255, before)
    far.settles_to()
    ssh.settles_to()


@slow
def test_the_escape_that_suspends(ssh, terminal):
    ssh.environment["PS1"] = "near> "
    ssh.spawn("dash", "-i", **terminal.attach())  # which, unlike bash, leaves the modes as it finds them
    terminal.expect(b"near> ")
    before = terminal.modes()
    terminal.type(f"{shlex.join(ssh.words('far'))}\r".encode())
    terminal.expect(PROMPT)
    terminal.type(b"~\x1a")
    terminal.expect(b"near> ")
    assert terminal.modes() == before
    terminal.resize(40, 100)
    terminal.type(b"fg\r")
    terminal.until_raw()
    terminal.type(b"echo $0 $(stty size)\r")
    terminal.expect(b"-bash 40 100" if ssh.is_tcpnc else b"-bash ")  # ssh may miss a change while it is stopped


@slow
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGHUP", "SIGINT", "the far side dies"])
def test_the_near_terminal_is_restored(ssh, far, terminal, ending):
    before = terminal.modes()
    session = log_in(ssh, terminal)
    assert not terminal.modes()[3] & termios.ECHO
    if ending in signal.Signals.__members__:
        session.send_signal(signal.Signals[ending])
    else:
        far.kill_logins()
    assert session.wait(PATIENCE) != 0
    assert terminal.modes() == before
    far.settles_to()


@slow
@pytest.mark.parametrize("name", ["SIGQUIT", "SIGKILL"])
def test_the_near_terminal_is_restored_just_after_a_signal_that_is_not_caught(tcpnc, far, terminal, name):
    """ssh catches SIGQUIT, and so restores it a moment sooner. After SIGKILL it never does."""
    before = terminal.modes()
    log_in(tcpnc, terminal).send_signal(signal.Signals[name])
    eventually(lambda: terminal.modes() == before)
    far.settles_to()


@slow
def test_a_closed_window_hangs_the_far_shell_up(ssh, far):
    ours, theirs = os.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    session = ssh.start("far", **streams, preexec_fn=lambda: os.login_tty(os.dup(0)), start_new_session=False)
    os.close(theirs)
    eventually(lambda: "-bash" in far.running())
    os.close(ours)
    session.wait(PATIENCE)
    far.settles_to()
    ssh.settles_to()


@slow
def test_what_is_typed_during_the_login_is_kept(ssh, terminal):
    session = ssh.start("far", **terminal.attach())
    terminal.type(b"exit 6\n")
    assert session.wait(PATIENCE) == 6


@slow
def test_a_long_paste_arrives_whole(ssh, far):
    text = b"".join(b"line %d of a long paste\n" % number for number in range(20_000))
    session = ssh.start("-tt", "far", f"stty raw -echo; echo ready; head -c {len(text)} > ~/paste")
    session.stdout.readline()
    session.communicate(text, PATIENCE)
    assert (far.home / "paste").read_bytes() == text


@slow
@needs("tmux", "vim", "less")
def test_vim_less_and_tmux(ssh, far):
    screen = Screen(ssh, "far")
    screen.shows("^far>")
    screen.press("seq 100 > numbers; cat numbers; vim -u NONE -N note", "Enter")
    screen.shows(r'"note" \[New')
    screen.press("icafé", "Escape", ":wq", "Enter")
    eventually(lambda: (far.home / "note").exists() and (far.home / "note").read_bytes() == "café\n".encode())
    screen.shows(r"^1\n2\n(.|\n)*^100\nfar>")  # in the scrollback

    screen.press("clear; less numbers", "Enter")
    screen.shows(r"^23\nnumbers")
    screen.tmux("resize-window", "-y", "30")
    screen.shows(r"^29\n(:|numbers)")
    screen.press("q")
    eventually(lambda: "less numbers" not in far.running())

    screen.press("tmux -S socket new -s inner 'sleep 300'", "Enter")
    screen.shows(r"^\[inner\]")
    screen.press("C-b", "d")
    screen.shows("detached")
    screen.press("exit 0", "Enter")
    screen.shows("^status 0")
    assert "sleep 300" in far.running()


@slow
@needs("tmux")
@pytest.mark.parametrize("before", ["echo one line", "seq 100"])
def test_an_outage_is_shown_and_leaves_no_trace(tcpnc, far, before):
    screen = Screen(tcpnc, "-t", "far", f"{before}; printf '\\033[31mhalf a line'; read -r word; echo got $word; cat")
    screen.shows("half a line")
    untouched = screen.state()
    far.signal_all(signal.SIGSTOP)
    screen.shows(r"\d+ ?s.*~\.")
    far.signal_all(signal.SIGCONT)
    eventually(lambda: "~." not in screen.text())
    assert screen.state() == untouched
    screen.press("back", "Enter")
    screen.shows("got back")


@slow
def test_the_escape_quits_during_an_outage(tcpnc, far, terminal):
    before = terminal.modes()
    session = log_in(tcpnc, terminal)
    far.signal_all(signal.SIGSTOP)
    terminal.type(b"\r~.")
    assert (session.wait(10), terminal.modes()) == (255, before)


@slow
@pytest.mark.skipif(not os.path.exists("/etc/motd"), reason="needs a message of the day")
def test_the_message_of_the_day(plain, tcpnc, far, terminal):
    far.settings.append("PrintMotd yes")
    (far.home / ".profile").write_text("echo END; exit")
    shown = []
    for client in plain, tcpnc:
        session = client.start("-q", "far", **terminal.attach())
        shown.append(terminal.expect(b"END\r\n"))
        assert session.wait(PATIENCE) == 0
    assert shown[1] == shown[0]


@slow
def test_control_c_at_the_prompt_for_a_secret(ssh, far, terminal):
    ssh.key, before = far.keys / "locked", terminal.modes()
    session = ssh.start("far", **terminal.attach())
    terminal.expect(b"passphrase.*: ")
    time.sleep(0.5)  # ssh misses a signal that comes between its prompt and its read
    terminal.type(b"\x03")
    assert session.wait(PATIENCE) == -signal.SIGINT
    ssh.settles_to()
    assert terminal.modes() == before

"""Reading ssh's command line, and choosing the way, against the real `ssh -G`. Nothing here connects."""

import os
import shlex
import shutil
import socket
import subprocess

import pytest

from tcpnc_udp.cli.commands.ssh import near
from tcpnc_udp.remote import invocation as invocations
from tcpnc_udp.remote import target as targets
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.invocation import split
from tcpnc_udp.remote.places import Forward, Place
from tcpnc_udp.remote.session import Session, Work
from tcpnc_udp.remote.target import Target
from tests.remote.conftest import needs, script

pytestmark = needs("ssh")


def target_of(line):
    return Target.ask_ssh(split(["-F", os.devnull, *shlex.split(line)], ())[1])


def report(words):
    return subprocess.run(["ssh", "-G", *words], capture_output=True, check=True, input=b"").stdout


def reported(words):
    return Target.ask_ssh(split(words[1:], ())[1])


@pytest.mark.parametrize(
    ("line", "long", "command"),
    [
        ("-4qp2222 -lme far ls -l --stats", "", "ls -l --stats"),
        ("-qp 2222 me@far -l you -o Ciphers=aes128-ctr ls", "", "ls"),
        ("me@far -l you -- -p 1", "", "-p 1"),
        ("far -- -p 1", "", "-p 1"),
        ("-- far -p 1", "", "-p 1"),
        ("--stats -p ssh://me@far:2222 --verbose --stats=x ls", "--stats -p --verbose --stats=x", "ls"),
        ("-S --stats far - x", "", "- x"),
    ],
)
def test_words_are_read_as_ssh_reads_them(line, long, command):
    taken, invocation = split(["-F", os.devnull, *line.split()], {"--stats"})
    assert (taken, invocation.command) == (long.split(), tuple(command.split()))
    theirs = line.replace("--stats -p ", "").replace("--verbose --stats=x ", "").split()
    assert report(invocation.words()[1:]) == report(["-F", os.devnull, *theirs])


@pytest.mark.parametrize(
    "options",
    [
        *("", "-n", "-T", "-qaxk", "-v", "-J jump", "-p 22 -l me", "-oControlMaster=auto", "-oLocalCommand=true"),
        *("-oSetEnv=A=b", "-C", "-t", "-f", "-L 1:a:1 -oClearAllForwardings=yes"),
    ],
)
def test_a_plain_command_goes_directly(options):
    target = target_of(f"{options} far echo 'a  b'")
    assert (target.is_plain_command, target.session()) == (True, Session(Work.COMMAND, b"echo a  b"))


RARE = ["-X", "-Y", "-M", "-MM", "-w 1", "-oPermitLocalCommand=yes -oLocalCommand=true"]
COMMON = ["-tt", "-N", "-f", "-s", "-A", "-C", "-W a:1", "-D 1", "-L 1:a:1", "-R 1:a:1", "-oSessionType=none"]


@pytest.mark.parametrize("options", RARE + COMMON)
def test_only_what_is_rare_needs_ssh_and_the_login_does_none_of_it(monkeypatch, options):
    monkeypatch.setenv("DISPLAY", ":0")
    target = target_of(f"{options} far ls")
    assert target.needs_ssh == (options in RARE)
    login = reported(target.login_words("tcpnc", "none"))
    assert login.is_plain_command and login.command == b"tcpnc" and not login.goes_to_background


def test_x11_asks_for_nothing_without_a_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert not target_of("-X far").needs_ssh


@pytest.mark.parametrize(
    ("options", "listen", "destination"),
    [
        ("-L 80:a:81", (b"", 80), (b"a", 81)),
        ("-g -L 80:[::1]:81", (b"*", 80), (b"::1", 81)),
        ("-g -L localhost:80:a:81", (b"localhost", 80), (b"a", 81)),
        ("-L :80:/run/b", (b"*", 80), (b"/run/b",)),
        ("-L '/run/a b:/run/c d'", (b"/run/a b",), (b"/run/c d",)),
        ("-D [::1]:80", (b"::1", 80), None),
        ("-g -D 80", (b"*", 80), None),
        ("-R 0:a:81", (b"", 0), (b"a", 81)),
        ("-g -R 80", (b"", 80), None),
    ],
)
def test_forwards_are_read_from_the_report(options, listen, destination):
    target = target_of(f"{options} far")
    wanted = Forward(Place(*listen), destination and Place(*destination))
    assert target.local_forwards + target.remote_forwards == (wanted,)


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ("-L 1:a:1 -D 2", []),
        ("-R 1:a:1 -R 2:/run/b", [b"a:1", b"/run/b"]),
        ("-R 1", [b"a:1", b"a:2", b"b:1"]),
        ("-R 1 '-oPermitRemoteOpen=a:*'", [b"a:1", b"a:2"]),
        ("-R 1 '-oPermitRemoteOpen=*:1 a:3'", [b"a:1", b"b:1"]),
        ("-R 1 -oPermitRemoteOpen=none", []),
    ],
)
def test_the_far_end_may_send_connections_only_where_the_user_said(options, allowed):
    target = target_of(f"{options} far")
    places = [b"a:1", b"a:2", b"b:1", b"/run/b", b"/run/c"]
    assert [place for place in places if target.may_connect_to(Place.decode(place))] == allowed


@pytest.mark.parametrize(
    ("given", "escape"), [("~", b"~"), ("none", b""), ("^]", b"\x1d"), ("^A", b"\x01"), ("\\", b"\\"), ("^", b"^")]
)
def test_the_escape_character(given, escape):
    assert target_of(f"-e {shlex.quote(given)} far").escape == escape


def test_a_newline_in_a_remote_command_is_no_new_setting():
    target = target_of("'-oRemoteCommand=echo a\nhostname b\nloglevel c' far")
    assert (target.command, target.host, target.quiet) == (b"echo a\nhostname b\nloglevel c", "far", False)


@pytest.mark.parametrize(("new", "destination"), [(False, "word"), (True, "far")])
def test_capital_p_takes_a_value_only_in_a_new_ssh(monkeypatch, new, destination):
    monkeypatch.setattr(invocations, "ssh_is_at_least", lambda *_: new)
    assert split(["-P", "word", "far"], ())[1].destination == destination


@pytest.fixture
def matching(monkeypatch, tmp_path):
    """Stands in for OpenSSH 10: one of two config files applies, by whether the command is `backup`."""

    def configure(for_backup, for_others):
        (tmp_path / "backup").write_text(for_backup)
        (tmp_path / "others").write_text(for_others)
        choice = 'case "$*" in *" backup") file=backup;; *) file=others;; esac'
        script(tmp_path / "ssh", f'{choice}; exec {shutil.which("ssh")} -F {tmp_path}/$file "$@"')
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        monkeypatch.setattr(targets, "ssh_is_at_least", lambda *_: True)
        return Target.ask_ssh(split(["far", "backup"], ())[1])

    return configure


def test_what_a_match_on_the_command_sets_applies_to_the_login(matching):
    login = reported(matching("User saver\nPort 7", "ProxyJump jump").login_words("tcpnc", "none"))
    assert [login.setting(name) for name in ("user", "port", "proxyjump")] == ["saver", "7", ""]


def test_a_match_that_cannot_be_undone_leaves_the_session_to_ssh(matching):
    with pytest.raises(Unavailable, match="identityfile"):
        matching("IdentityFile /a", "IdentityFile /b").login_words("tcpnc", "none")


def test_the_carried_ssh_differs_only_in_its_proxy():
    target = target_of("-6 -p 2222 -J jump -L 1:a:1 me@far")
    carried = reported(target.carried_words("pass 100%")).report
    changed = {name: values for name, values in carried.items() if values != target.report.get(name)}
    assert changed == {"proxycommand": ["pass 100%%"], "proxyusefdpass": ["yes"]}
    assert target.family == socket.AF_INET6


def test_a_name_is_still_made_canonical_when_carried():
    target = target_of("-oCanonicalizeHostname=yes 127.0.0.1")
    assert reported(target.carried_words("pass")).setting("canonicalizehostname") == "always"


@pytest.mark.parametrize("line", ["-V", "-Q cipher", "-G -p 7 far"])
def test_questions_go_straight_to_ssh(tcpnc, line):
    expected = subprocess.run(["ssh", "-F", os.devnull, *line.split()], capture_output=True, input=b"")
    process = tcpnc("ssh", "--no-fallback", "-F", os.devnull, *line.split())
    assert (process.succeeds(), process.log.read_bytes()) == (expected.stdout, expected.stderr)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "expected [USER@]HOST"),
        ("far -p", "-p needs a value"),
        ("-v- far", "cannot read the option"),
        ("-z far", "unknown option"),
        ("-oNonsense=1 far", "nonsense"),
        ("--nonsense far", "--nonsense"),
        ("--udp-ports 2-1 far", "60000-61000"),
        ("--udp-ports 0-70000 far", "60000-61000"),
        ("--remote-command= far", "is empty"),
        ("--install --remote-command x far", "exclude each other"),
        ("--key-file key far", "a key of its own"),
        ("--emulate loss=200% far", "loss"),
        ("--config missing far", "missing"),
    ],
)
def test_bad_words_give_one_line_and_255(in_process, line, cause):
    status, output, errors = in_process("ssh", "-F", os.devnull, *line.split())
    assert (status, output, errors.count("\n")) == (255, "", 1)
    assert cause in errors


def test_no_ssh(in_process, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert in_process("ssh", "far") == (255, "", "tcpnc: cannot run ssh: No such file or directory\n")


@pytest.mark.parametrize(
    ("flags", "file", "seconds"),
    [
        ("", "", 86400),
        ("--config file", "", 86400),
        ("--config file", "idle_timeout = 60", 60),
        ("--idle-timeout 9", "", 9),
    ],
)
def test_the_idle_timeout_is_a_day_unless_it_is_set(in_process, monkeypatch, tmp_path, flags, file, seconds):
    (tmp_path / "file").write_text(file)
    sessions = []
    monkeypatch.setattr(near, "run", sessions.append)
    in_process("ssh", "-F", os.devnull, *flags.split(), "far", "ls")
    assert sessions[0].flags.config.idle_timeout == seconds

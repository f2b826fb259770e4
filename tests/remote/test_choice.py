"""Reading ssh's command line, and choosing the way, against the real `ssh -G`. Nothing here connects."""

import os
import shlex
import socket
import subprocess

import pytest

from tcpnc_udp.cli.commands.ssh import near
from tcpnc_udp.remote.invocation import split
from tcpnc_udp.remote.target import Target
from tests.remote.conftest import needs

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
        *("-oSetEnv=A=b", "-L 1:a:1 -oClearAllForwardings=yes"),
    ],
)
def test_a_plain_command_goes_directly(options):
    assert target_of(f"{options} far echo 'a  b'").direct_command == "echo a  b"


@pytest.mark.parametrize(
    "options",
    [
        *("-t", "-tt", "-N", "-f", "-s", "-A", "-X", "-Y", "-C", "-M", "-MM", "-w 1", "-W a:1", "-D 1", "-L 1:a:1"),
        *("-R 1:a:1", "-oRequestTTY=force", "-oForwardAgent=yes", "-oSessionType=none"),
        *("-oForkAfterAuthentication=yes", "-oPermitLocalCommand=yes -oLocalCommand=true"),
    ],
)
def test_what_only_ssh_can_do_is_left_to_it_and_kept_out_of_the_first_login(options):
    target = target_of(f"{options} far ls")
    assert target.direct_command is None
    login = reported(target.login_words("tcpnc", "none"))
    assert login.settings["tunnel"] == "false"
    assert login.direct_command == ("tcpnc" if options != "-C" else None)


def test_a_shell_is_left_to_ssh():
    assert target_of("-T far").direct_command is None


def test_the_carried_ssh_differs_only_in_its_proxy():
    target = target_of("-6 -p 2222 -J jump -L 1:a:1 me@far")
    carried = reported(target.carried_words("pass 100%")).settings
    assert carried.items() - target.settings.items() == {("proxycommand", "pass 100%%"), ("proxyusefdpass", "yes")}
    assert target.family == socket.AF_INET6


def test_a_name_is_still_made_canonical_when_carried():
    target = target_of("-oCanonicalizeHostname=yes 127.0.0.1")
    assert reported(target.carried_words("pass")).settings["canonicalizehostname"] == "always"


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
    monkeypatch.setattr(near, "run_command", sessions.append)
    in_process("ssh", "-F", os.devnull, *flags.split(), "far", "ls")
    assert sessions[0].flags.config.idle_timeout == seconds

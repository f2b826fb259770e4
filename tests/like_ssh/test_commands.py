"""The same command line gives the same output, status and environment."""

import os
import random
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import pytest

from tests.like_ssh.machines import Outcome, finish, needs

slow = pytest.mark.slow
ODD_BYTES = b"caf\xc3\xa9 caf\xe9 \xff\x01"
SESSION = 'id; pwd; umask; ulimit -a; echo "$0 $-"; ls /proc/self/fd; grep -E "^Sig(Ign|Blk)" /proc/self/status'


def without_errors(outcome):
    return replace(outcome, errors=bool(outcome.errors))


def variables(outcome):
    """Without the values that differ between any two logins."""
    text = re.sub(rb"(SSH_CLIENT|SSH_CONNECTION)=(\S+) \d+", rb"\1=\2 PORT", outcome.output)
    text = re.sub(rb"(SSH_TTY|SSH_AUTH_SOCK|XDG_SESSION_ID)=[^\0]+", rb"\1=SOME", text)
    return set(text.split(b"\0"))


def test_input_output_errors_and_status(alike):
    data = random.Random(1).randbytes(300_000)
    assert alike("far", "cat; echo oops >&2; exit 7", data=data) == Outcome(7, data, b"oops\n")


@slow
@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["far", "echo", "'a  b'", "$HOME", "-n", "--help", ""], 0),
        (["far", "echo one\necho two # and a comment"], 0),
        (["-n", "far", "--", "cat"], 0),
        (["far", "no-such-program"], 127),
        (["far", "exit 255"], 255),
        (["far", "kill -9 $$"], 255),
        (["far", "echo out >/dev/stdout; echo err >/dev/stderr; cat /dev/stdin"], 0),
        (["far", "(sleep 0.3; echo late) & exit 4"], 4),
        (["far", "exec >&- 2>&-; sleep 0.3; exit 5"], 5),
        (["far", SESSION], 0),
        (["-tt", "far", SESSION], 0),
        (["-t", "far", "test -t 0"], 1),
        (["-tt", "far", "test -t 0 && test -t 2 && echo merged >&2; exit 3"], 3),
        (["-tt", "-q", "far", "seq 20000"], 0),
        (["-o", "RemoteCommand=echo %r %%h; exit 6", "far"], 6),
        (["-o", "RemoteCommand=echo one\necho two", "far"], 0),
    ],
    ids=str,
)
def test_a_command_line(alike, words, status):
    assert alike(*words).status == status


@slow
@pytest.mark.parametrize("words", [["far"], ["-T", "far", ""]], ids=str)
def test_a_shell_reads_its_script_from_a_pipe(alike, far, words):
    (far.home / ".profile").write_text("PROFILE=read")
    assert alike(*words, data=b'echo "$0 $PROFILE"; exit 9\n').status == 9


@slow
@pytest.mark.parametrize(
    "words",
    [["-p", "none", "far"], ["-o", "NoSuchSetting=1", "far"], ["-L", "nonsense", "far"]],
    ids=str,
)
def test_a_mistake(alike, tcpnc, words):
    tcpnc.may_fall_back = True
    assert alike(*words, tidy=without_errors) == Outcome(255, errors=True)


@slow
def test_a_refused_login(alike, far):
    far.restrict('from="127.0.0.9"')
    assert b"Permission denied" in alike("far", "true").errors


@pytest.mark.parametrize("flags", [[], pytest.param(["-tt"], marks=slow)], ids=str)
def test_the_environment(alike, flags):
    settings, near = ["SendEnv SENT LC_*", 'SetEnv SET="a b"'], {"SENT": os.fsdecode(ODD_BYTES), "KEPT": "here"}
    found = alike(*flags, "far", "env -0", tidy=variables, settings=settings, environment=near)
    assert {b"SENT=" + ODD_BYTES, b"SET=a b"} <= found
    assert (b"TERM=xterm" in found) == bool(flags)


@slow
@pytest.mark.parametrize(
    "setting",
    [
        "Compression yes\nForwardAgent yes\nServerAliveInterval 1",
        "ControlMaster auto\nControlPath shared",
        "RequestTTY force\nLogLevel QUIET",
        "Match exec true\nSetEnv SET=matched",
    ],
)
def test_a_common_setting_costs_no_second_login(alike, setting):
    assert alike("far", "echo far $SET", settings=[setting]).status == 0


@slow
def test_what_is_rare_may_cost_a_second_login_but_works(alike):
    local_command = ["-oPermitLocalCommand=yes", "-oLocalCommand=echo local %n"]
    assert alike(*local_command, "far", "echo far", same_logins=False) == Outcome(0, b"local far\nfar\n")
    assert alike("-s", "far", "no-such-subsystem", same_logins=False).status == 255


@slow
def test_a_shared_connection_is_joined(ssh, far):
    ssh.settings += ["ControlMaster auto", "ControlPath shared", "ControlPersist 60"]
    assert ssh.run("far", "echo first") == Outcome(0, b"first\n")
    assert ssh.run("-tt", "-q", "far", "test -t 0 && printf second") == Outcome(0, b"second")
    assert ssh.run("-O", "exit", "far").status == 0
    far.settles_to()
    ssh.settles_to()


@slow
def test_a_banner_is_shown(alike, far):
    (far.folder / "banner").write_text("Keep out\n")
    far.settings.append(f"Banner {far.folder}/banner")
    assert alike("far", "true").errors == b"Keep out\n"


@pytest.fixture(scope="session")
def latin_1(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locales")
    words = ["localedef", "-i", "POSIX", "-f", "ISO-8859-1", folder / "xx.ISO-8859-1"]
    if shutil.which("localedef"):
        subprocess.run(words, capture_output=True)  # it warns of the categories that POSIX lacks
    if not (folder / "xx.ISO-8859-1/LC_CTYPE").exists():
        pytest.skip("needs the sources of locales")
    return {"LOCPATH": str(folder), "LC_CTYPE": "xx.ISO-8859-1"}


@slow
@pytest.mark.parametrize(
    ("near", "there", "how"),
    [("utf-8", "latin-1", "command"), ("latin-1", "utf-8", "command"), ("none", "latin-1", "setting")],
)
def test_no_locale_touches_a_command(alike, far, latin_1, near, there, how):
    locales = {"latin-1": latin_1, "utf-8": {"LC_CTYPE": "C.UTF-8"}, "none": {}}
    far.environment |= locales[there]
    command = f"printf %s '{os.fsdecode(ODD_BYTES)}'"
    words = ["far", command] if how == "command" else ["-o", f"RemoteCommand={command.replace('%', '%%')}", "far"]
    assert alike(*words, environment=locales[near]) == Outcome(0, ODD_BYTES)


@slow
@needs("rsync")
def test_rsync_keeps_a_name_in_a_latin_1_locale(ssh, far, latin_1):
    far.environment |= latin_1
    (ssh.home / "file").write_text("content")
    copy = ssh.spawn("rsync", "-e", shlex.join(ssh.words()), "file", f"far:{far.home}/café")
    assert finish(copy) == Outcome(0)
    assert os.listdir(os.fsencode(far.home)) == ["café".encode()]


@slow
@pytest.mark.parametrize(
    "near",
    [
        {"SHELL": "/usr/sbin/nologin"},
        {"SHELL": ""},
        {"TMPDIR": "/no/such/folder", "XDG_RUNTIME_DIR": "/no/such/folder"},
        {"LC_ALL": "no_SUCH.locale", "TERM": ""},
    ],
    ids=str,
)
def test_an_odd_near_environment(alike, near):
    assert alike("-tt", "-q", "far", "echo fine", environment=near) == Outcome(0, b"fine\r\n")


@slow
@pytest.mark.parametrize(
    "line",
    [
        'exec "$@" <&-',
        'exec "$@" 2>&-',
        'mkdir gone; cd gone; rmdir ../gone; exec "$@"',
        'umask 777; exec "$@"',
        'exec env -i PATH="$PATH" "$@"',
        'mkdir only; ln -s "$(command -v ssh)" only; PATH=$PWD/only exec "$@"',
        'exec env --ignore-signal=CHLD "$@"',
        'exec env --block-signal "$@"',
    ],
)
def test_an_odd_start(ssh, line):
    outcome = finish(ssh.spawn("sh", "-c", line, "sh", *ssh.words("far", "cat; echo fine; exit 3")))
    assert outcome == Outcome(3, b"fine\n")


@slow
def test_a_reader_that_stops_ends_the_far_writer(ssh, far):
    assert finish(ssh.spawn("sh", "-c", '"$@" | head -1', "sh", *ssh.words("far", "yes"))).output == b"y\n"
    far.settles_to()


@slow
def test_input_is_left_alone_with_n(ssh):
    outcome = finish(ssh.spawn("sh", "-c", '"$@"; cat', "sh", *ssh.words("-n", "far", "wc -c")), b"for the next")
    assert outcome == Outcome(0, b"0\nfor the next")


@slow
def test_closed_output_is_discarded(ssh):
    assert finish(ssh.spawn("sh", "-c", 'exec "$@" >&-', "sh", *ssh.words("far", "echo lost; exit 3"))) == Outcome(3)

"""The recipes of docs/ssh.md, with the real programs, over a bad link."""

import shlex

import pytest

from tests.cli.conftest import COMMAND
from tests.remote.conftest import needs, script

pytestmark = pytest.mark.slow


@pytest.fixture
def tcpnc_ssh(far):
    return shlex.join([*COMMAND, "ssh", "-F", str(far.config), "--no-fallback", "--emulate", "loss=5%,delay=5ms"])


@needs("rsync")
def test_rsync_in_both_directions(run, tcpnc_ssh, tmp_path, data):
    files = {f"file {number}": data[: number * 100] for number in range(50)} | {"large": data}
    (tmp_path / "photos").mkdir()
    for name, contents in files.items():
        (tmp_path / "photos" / name).write_bytes(contents)
    run("rsync", "-aP", "-e", tcpnc_ssh, "photos/", f"far:{tmp_path}/there/")
    run("rsync", "-aP", "-e", tcpnc_ssh, f"far:{tmp_path}/there/", "back/")
    assert {path.name: path.read_bytes() for path in (tmp_path / "back").iterdir()} == files


@needs("git")
def test_git_clone_with_a_port_and_protocol_2(run, far, tcpnc_ssh, tmp_path, data):
    """git passes a port, and asks for protocol 2, only if its probe with -G has succeeded."""
    env = {"GIT_SSH_COMMAND": tcpnc_ssh, "GIT_CONFIG_GLOBAL": "/dev/null", "GIT_TRACE_PACKET": f"{tmp_path}/packets"}
    for words in "init -q", "add data", "-c user.name=a -c user.email=a@localhost commit -qm first":
        run("git", *words.split(), env=env)
    run("git", "clone", f"ssh://far:{far.port}{tmp_path}", "clone", env=env)
    assert (tmp_path / "clone/data").read_bytes() == data
    assert "version 2" in (tmp_path / "packets").read_text()


@needs("scp", "sftp")
def test_scp_and_sftp_through_a_script(run, tcpnc_ssh, tmp_path, data):
    program = script(tmp_path / "tcpnc-ssh", f'exec {tcpnc_ssh} "$@"')
    run("scp", "-S", program, "data", f"far:{tmp_path}/first")
    run("scp", "-O", "-S", program, f"far:{tmp_path}/first", "second")
    run("sftp", "-S", program, "-b", "-", "far", stdin=f"put second {tmp_path}/third".encode())
    assert (tmp_path / "third").read_bytes() == data

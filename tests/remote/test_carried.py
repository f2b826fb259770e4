"""What only ssh can do: the real ssh runs through the carried stream."""

import os
import signal
import termios

import pytest

from tests.cli.conftest import PATIENCE
from tests.remote.conftest import alive, free_port, greeting

pytestmark = pytest.mark.slow


def test_a_shell_on_a_terminal_with_a_forwarded_port(ssh, greeter, terminal):
    termios.tcsetwinsize(terminal.ours, (31, 97))
    port = free_port()
    process = ssh(
        *("--emulate", "loss=10%", "-M", "-L", f"{port}:127.0.0.1:{greeter}", "far"),
        stdin=terminal.theirs,
        stdout=terminal.theirs,
        preexec_fn=terminal.take,
    )
    terminal.type(b"stty size\n")
    terminal.expect(b"31 97")
    assert greeting(port) == b"hello"
    terminal.type(b"sh -c 'echo $((6 * 7))nd; exec sleep 600'\n")
    terminal.expect(b"42nd")
    terminal.type(b"\x03")
    terminal.expect(b"^C")
    terminal.type(b"exit 5\n")
    assert process.wait(PATIENCE) == 5


def test_going_to_the_background_with_a_forwarding_from_the_config_file(ssh, far, greeter, until):
    port = free_port()
    far.configure(f"LocalForward {port} 127.0.0.1:{greeter}", "ExitOnForwardFailure yes")
    assert ssh("-fNMS", far.home / "own", "far").wait(PATIENCE) == 0
    try:
        assert greeting(port) == b"hello"
        assert alive(far.pid)
    finally:
        assert ssh("-S", far.home / "own", "-O", "exit", "far").wait(PATIENCE) == 0
    until(lambda: not alive(far.pid))


def test_standard_streams_forwarded_behind_a_jump_host(ssh, far, greeter):
    before = far.logins()
    assert ssh("-M", "-J", "jump", f"-W127.0.0.1:{greeter}", "far").succeeds() == b"hello"
    assert far.logins() == before + 3  # the jump host is needed for the first login only


def test_behind_port_forwarding_the_host_key_is_checked_under_the_name_that_was_dialled(ssh, far, tmp_path, data):
    """Nothing listens at the outer address, which only the router, here a proxy, understands."""
    outer = free_port()
    (tmp_path / "known").write_text(f"[127.0.0.2]:{outer} {(far.home / 'host.pub').read_text()}")
    router = f"ProxyCommand ssh -F {far.config} -W 127.0.0.1:{far.port} router"
    far.configure("Host far", "HostName 127.0.0.2", f"Port {outer}", f"UserKnownHostsFile {tmp_path}/known", router)
    process = ssh("-M", "--verbose", "far", "cat")
    assert process.succeeds(data) == data
    assert "host=127.0.0.2" in process.lines()[0]


def test_a_local_command_runs_once(ssh, far, tmp_path):
    far.configure("PermitLocalCommand yes", f"LocalCommand echo ran >> {tmp_path}/runs")
    ssh("far", "true").succeeds()
    assert (tmp_path / "runs").read_text() == "ran\n"


def test_a_killed_ssh_ends_the_far_end(ssh, far, until):
    process = ssh("-Mtt", "far", "echo $$; exec sleep 600")
    sleeper = int(process.stdout.readline())
    process.send_signal(signal.SIGKILL)
    until(lambda: not alive(far.pid) and not alive(sleeper))


def test_a_killed_far_end_ends_ssh(ssh, far):
    process = ssh("-Mtt", "far", "echo $$; exec sleep 600")
    process.stdout.readline()
    os.kill(far.pid, signal.SIGKILL)
    assert process.wait(PATIENCE) == 255

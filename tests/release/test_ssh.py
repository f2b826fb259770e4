"""`tcpnc ssh` between a release and the working tree, each as the near and the far end, through a real sshd.

Only the command line is used, so these tests hold however the code behind it changes.
"""

import fcntl
import getpass
import os
import select
import shlex
import shutil
import socket
import struct
import subprocess
import termios

import pytest

from tests.cli.conftest import PATIENCE, free_port, wait_until
from tests.release.conftest import LOOPBACK, ROOT, SINCE_0_2, figures

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("commit", SINCE_0_2)]


@pytest.fixture(scope="module")
def login(tmp_path_factory):
    """The options with which ssh logs in to an sshd of our own, whose account has an empty home."""
    sshd = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    if not (sshd and shutil.which("ssh")) or (os.geteuid() == 0 and not os.path.isdir("/run/sshd")):
        stop = pytest.fail if os.environ.get("TCPNC_REQUIRE_RELEASES") else pytest.skip
        stop("needs ssh and sshd; run .ci/system-packages")
    home, port = tmp_path_factory.mktemp("home"), free_port()
    key, log = home / "key", home / "log"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    (home / "known_hosts").write_text(f"[{LOOPBACK}]:{port} {(home / 'key.pub').read_text()}")
    server = [f"ListenAddress={LOOPBACK}:{port}", f"HostKey={key}", f"AuthorizedKeysFile={key}.pub"]
    server += [f"SetEnv=HOME={home}", "AuthenticationMethods=publickey", "StrictModes=no", "PidFile=none"]
    client = [f"Port={port}", f"User={getpass.getuser()}", f"IdentityFile={key}", "IdentityAgent=none"]
    client += [f"UserKnownHostsFile={home}/known_hosts", "KexAlgorithms=curve25519-sha256", "BatchMode=yes"]
    with log.open("wb") as errors:
        daemon = subprocess.Popen([sshd, "-De", "-f", os.devnull, *(f"-o{each}" for each in server)], stderr=errors)
    wait_until(lambda: "listening" in log.read_text() or daemon.poll() is not None)
    assert daemon.poll() is None, log.read_text()
    yield ["-F", os.devnull, *(f"-o{each}" for each in client)]
    daemon.kill()
    daemon.wait()


@pytest.fixture(params=["released-near", "released-far"])
def ssh(request, spawn, released, present, login):
    """Starts `tcpnc ssh`, under loss. It may not fall back to plain ssh."""
    near, far = (released, present) if request.param == "released-near" else (present, released)
    remote = shlex.join(map(str, ["env", f"PYTHONPATH={ROOT}", *far, "-m", "tcpnc_udp"]))
    flags = ["--no-fallback", "--remote-command", remote, "--connect-timeout", 30, "--emulate", "loss=5%,delay=2ms"]
    return lambda *words, **options: spawn(*near, "-m", "tcpnc_udp", "ssh", *flags, *login, *words, **options)


def test_a_command_has_its_input_outputs_and_status(ssh, tmp_path, data):
    client = ssh("--stats", "stats", LOOPBACK, "cat; echo déjà vu >&2; exit 7")
    assert client.communicate(data, PATIENCE)[0] == data
    assert (client.returncode, client.lines()) == (7, ["déjà vu"])
    assert figures(tmp_path / "stats")["bytes_delivered"] >= len(data)


def test_a_command_ends_when_its_output_is_no_longer_read(ssh):
    client = ssh(LOOPBACK, "yes; exit 3")
    client.expect(b"y\ny\n")
    client.stdout.close()
    assert client.wait(PATIENCE) == 3


def test_a_terminal_has_its_size_keys_and_status(ssh):
    ours, theirs = os.openpty()
    fcntl.ioctl(ours, termios.TIOCSWINSZ, struct.pack("4H", 31, 97, 0, 0))

    def take_the_terminal():
        os.setsid()
        fcntl.ioctl(theirs, termios.TIOCSCTTY, 0)

    def expect(wanted):
        seen = b""
        while wanted not in seen:
            assert select.select([ours], [], [], PATIENCE)[0], (seen, client.lines())
            seen += os.read(ours, 4096)

    command = 'stty size; read word; echo "got $word"; exit 5'
    client = ssh("-t", LOOPBACK, command, stdin=theirs, stdout=theirs, preexec_fn=take_the_terminal)
    try:
        expect(b"31 97")
        os.write(ours, b"keys\r")
        expect(b"got keys")
        assert client.wait(PATIENCE) == 5
    finally:
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize("flag", ["-L", "-R"])
def test_a_forward_carries_both_directions(ssh, data, flag):
    question, port = data[:20_000], free_port()
    with socket.create_server((LOOPBACK, 0)) as service:
        service.settimeout(PATIENCE)
        client = ssh(flag, f"{LOOPBACK}:{port}:{LOOPBACK}:{service.getsockname()[1]}", LOOPBACK, "echo up; cat")
        client.expect(b"up\n")
        with socket.create_connection((LOOPBACK, port), PATIENCE) as asking, service.accept()[0] as answering:
            answering.settimeout(PATIENCE)
            for writer, reader in (asking, answering), (answering, asking):
                writer.sendall(question)
                writer.shutdown(socket.SHUT_WR)
                with reader.makefile("rb") as file:
                    assert file.read() == question
    client.succeeds(b"")

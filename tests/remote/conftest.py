"""A real sshd on loopback, with keys, config files and a HOME of its own."""

import contextlib
import fcntl
import getpass
import os
import select
import shlex
import shutil
import socket
import subprocess
import termios
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.cli.conftest import COMMAND, PATIENCE, data, free_port, in_process, spawn, tcpnc, until, wait_until

__all__ = ["data", "in_process", "spawn", "tcpnc", "until"]

SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
ROOT = Path(__file__).parents[2]


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {' and '.join(programs)}")


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def alive(pid):
    """A zombie counts as dead: a container may have nobody to reap it."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


class Terminal:
    def __init__(self):
        self.ours, self.theirs = os.openpty()

    def take(self):
        """For `preexec_fn`: make it the controlling terminal."""
        os.setsid()
        fcntl.ioctl(self.theirs, termios.TIOCSCTTY, 0)

    def close(self):
        os.close(self.ours)
        os.close(self.theirs)

    def type(self, keys):
        os.write(self.ours, keys)

    def expect(self, wanted):
        seen = b""
        while wanted not in seen:
            assert select.select([self.ours], [], [], PATIENCE)[0], seen
            seen += os.read(self.ours, 4096)


@pytest.fixture
def terminal():
    yield (terminal := Terminal())
    terminal.close()


@pytest.fixture
def greeter():
    """The port of a TCP server that says hello."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with contextlib.suppress(OSError):
                while True:
                    with server.accept()[0] as connection:
                        connection.sendall(b"hello")

        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1]
        server.shutdown(socket.SHUT_RDWR)


def greeting(port):
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
        return connection.recv(5)


@dataclass
class Far:
    """`ssh -F config far` logs in to it. The far tcpnc leaves its process ID in the file `pid`."""

    home: Path
    port: int

    @property
    def config(self):
        return self.home / "ssh_config"

    @property
    def pid(self):
        return int((self.home / "pid").read_text())

    def logins(self):
        return (self.home / "log").read_text().count("Accepted publickey")

    def restrict(self, options):
        (self.home / "authorized").write_text(f"{options} {(self.home / 'user.pub').read_text()}")

    def force(self, command):
        self.restrict('command="{}"'.format(command.replace('"', r"\"")))

    def configure(self, *lines):
        """These lines come first, and so they win."""
        own = f"""
            HostName 127.0.0.1
            Port {self.port}
            User {getpass.getuser()}
            IdentityFile {self.home}/user
            IdentitiesOnly yes
            IdentityAgent none
            UserKnownHostsFile {self.home}/known_hosts
            StrictHostKeyChecking yes
            UpdateHostKeys no
            KexAlgorithms curve25519-sha256
            BatchMode yes
        """
        self.config.write_text("\n".join([*lines, "Host *", own]))

    def reset(self):
        self.restrict("")
        self.configure()
        for name in "banner", ".bashrc":
            (self.home / name).write_text("")
        (self.home / "pid").unlink(missing_ok=True)


@pytest.fixture(scope="session")
def sshd(tmp_path_factory):
    if not (SSHD and shutil.which("ssh")):
        pytest.skip("needs ssh and sshd")
    if os.geteuid() == 0 and not os.path.isdir("/run/sshd"):
        pytest.skip("root's sshd needs /run/sshd")
    far = Far(home := tmp_path_factory.mktemp("far"), free_port())
    for name in "host", "user":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", home / name], check=True)
    (home / "known_hosts").write_text(
        f"[127.0.0.1]:{far.port},[::1]:{far.port},far-key {(home / 'host.pub').read_text()}"
    )
    (home / "bin").mkdir()
    script(home / "bin/tcpnc", f'echo $$ > {home}/pid; PYTHONPATH={ROOT} exec {shlex.join(COMMAND)} "$@"')
    (home / "sshd_config").write_text(f"""
        ListenAddress 127.0.0.1:{far.port}
        {f"ListenAddress [::1]:{far.port}" if has_ipv6() else ""}
        HostKey {home}/host
        AuthorizedKeysFile {home}/authorized
        AuthenticationMethods publickey
        SetEnv HOME={home} PATH={home}/bin:/usr/local/bin:/usr/bin:/bin
        AcceptEnv GIT_PROTOCOL SENT SET LC_*
        Banner {home}/banner
        Subsystem sftp internal-sftp
        PermitUserRC no
        PrintMotd no
        PrintLastLog no
        StrictModes no
        PidFile none
    """)
    with (home / "log").open("wb") as log:
        daemon = subprocess.Popen([SSHD, "-D", "-e", "-f", home / "sshd_config"], stderr=log)
    wait_until(lambda: "listening" in (home / "log").read_text() or daemon.poll() is not None)
    assert daemon.poll() is None, (home / "log").read_text()
    yield far
    daemon.kill()
    daemon.wait()


@pytest.fixture
def far(sshd):
    """Whatever a test does, the far tcpnc must end by itself afterwards."""
    sshd.reset()
    yield sshd
    if (sshd.home / "pid").exists():
        wait_until(lambda: not alive(sshd.pid))


@pytest.fixture
def ssh(far, tcpnc):
    """Starts `tcpnc ssh`. No test passes over plain ssh by mistake, unless it asks for the fallback."""

    def start(*words, fallback=False, **options):
        return tcpnc("ssh", "-F", far.config, *[] if fallback else ["--no-fallback"], *words, **options)

    return start


@pytest.fixture
def run(tmp_path):
    """Runs another program to its successful end."""

    def output_of(*words, env=None, stdin=b""):
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
        options = {"cwd": tmp_path, "env": environment, "input": stdin, "capture_output": True, "timeout": PATIENCE}
        done = subprocess.run(list(map(str, words)), **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return output_of

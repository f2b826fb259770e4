"""A real sshd on loopback, and the two clients that are compared. Both are seen from outside only."""

import contextlib
import getpass
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.cli.conftest import free_port

PATIENCE = 30  # only a failing test waits this long
SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
ROOT = Path(__file__).parents[2]
PASSPHRASE = "open sesame"
SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin"


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {' and '.join(programs)}")


def eventually(condition, seconds=PATIENCE, otherwise=str):
    """`otherwise` gives what a failure is to show."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"it did not happen in {seconds} s\n{otherwise()}"
        time.sleep(0.02)
    return result


def write_program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path


def write_tcpnc(path, entry="main"):
    """In Python, as pip writes it: a shell in between would change the environment."""
    lines = [f"#!{sys.executable}", "import sys", f"sys.path[0] = {str(ROOT)!r}", "import tcpnc_udp.cli"]
    return write_program(path, "\n".join([*lines, f"tcpnc_udp.cli.{entry}()"]))


class Machine:
    """A home directory, and the processes that have it as their HOME."""

    def __init__(self, home):
        self.home = home
        home.mkdir()

    def processes(self):
        """Command lines by process ID. A zombie has no environment, and so does not count."""
        found, mark = {}, os.fsencode(f"HOME={self.home}")
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if mark in (process / "environ").read_bytes().split(b"\0"):
                    found[int(process.name)] = os.fsdecode((process / "cmdline").read_bytes()).replace("\0", " ")
        return {pid: line.strip() for pid, line in found.items()}

    def running(self):
        return sorted(self.processes().values())

    def settles_to(self, *wanted, seconds=PATIENCE):
        eventually(lambda: self.running() == sorted(wanted), seconds, otherwise=self.running)

    def signal_all(self, number):
        for pid in self.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def clear(self):
        eventually(lambda: self.signal_all(signal.SIGKILL) or not self.processes())


class Far(Machine):
    """Its sshd starts with the first client, so a test may first add to `settings` and `environment`."""

    def __init__(self, folder, keys):
        super().__init__(folder / "far")
        self.folder, self.keys, self.port = folder, keys, free_port()
        self.settings = []
        self.environment = {"HOME": self.home, "PATH": f"{folder}/bin:{SYSTEM_PATH}"}
        self.tcpnc = write_tcpnc(folder / "bin/tcpnc")
        self._daemon = None
        self.restrict("")

    def restrict(self, options):
        lines = [f"{options} {(self.keys / name).read_text()}" for name in ("user.pub", "locked.pub")]
        (self.folder / "authorized").write_text("".join(lines))

    def script(self, text, name="script"):
        return write_program(self.folder / name, f"#!/bin/sh\n{text}\n")

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def logins(self):
        return self.log().count("Accepted publickey")

    def start(self):
        if self._daemon:
            return
        own = f"""
            ListenAddress 127.0.0.1:{self.port}
            HostKey {self.keys}/host
            AuthorizedKeysFile {self.folder}/authorized
            AuthenticationMethods publickey
            SetEnv {" ".join(f"{name}={value}" for name, value in self.environment.items())}
            AcceptEnv SENT SET LC_*
            Subsystem sftp internal-sftp
            PermitUserRC no
            PrintMotd no
            PrintLastLog no
            StrictModes no
            PidFile none
        """
        (self.folder / "sshd_config").write_text("\n".join([*self.settings, own]))
        with (self.folder / "log").open("wb") as log:
            self._daemon = subprocess.Popen([SSHD, "-D", "-e", "-f", self.folder / "sshd_config"], stderr=log)
        eventually(lambda: "listening" in self.log() or self._daemon.poll() is not None)
        assert self._daemon.poll() is None, self.log()

    def kill_logins(self):
        """sshd's own processes for each connection."""
        for pid in _descendants(self._daemon.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def stop(self):
        self.clear()
        if self._daemon:
            self.kill_logins()
            self._daemon.kill()
            self._daemon.wait()


def _descendants(ancestor):
    parents = {}
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            parents[int(process.name)] = int((process / "stat").read_bytes().rpartition(b")")[2].split()[1])
    family = [ancestor]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == member]
    return family[1:]


@dataclass
class Outcome:
    status: int
    output: bytes = b""
    errors: bytes = b""


class Client(Machine):
    """ssh or `tcpnc ssh`, on a near machine of its own. The far one is called `far`."""

    def __init__(self, name, far):
        super().__init__(far.folder / f"near-{name}")
        self.far, self.is_tcpnc = far, name == "tcpnc"
        self.settings = []  # these come first in the config file, and so they win
        self.environment = {"HOME": str(self.home), "PATH": SYSTEM_PATH, "TERM": "xterm", "SHELL": "/bin/sh"}
        self.may_fall_back = False  # so no test passes over plain ssh by mistake
        self.key = far.keys / "user"
        self._started = []

    def config(self):
        self.far.start()
        (self.home / "known_hosts").write_text(f"far-key {(self.far.keys / 'host.pub').read_text()}")
        own = f"""
            Host *
            HostName 127.0.0.1
            Port {self.far.port}
            User {getpass.getuser()}
            IdentityFile {self.key}
            IdentitiesOnly yes
            UserKnownHostsFile {self.home}/known_hosts
            HostKeyAlias far-key
            StrictHostKeyChecking yes
            UpdateHostKeys no
            KexAlgorithms curve25519-sha256
        """
        (self.home / "config").write_text("\n".join([*self.settings, own]))
        return self.home / "config"

    def words(self, *words):
        program = ["ssh"]
        if self.is_tcpnc:
            program = [write_tcpnc(self.home / "tcpnc"), "ssh", *([] if self.may_fall_back else ["--no-fallback"])]
        return [str(word) for word in (*program, "-F", self.config(), *words)]

    def spawn(self, *words, **options):
        """Starts any program on this machine, in a session of its own."""
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        defaults = {"cwd": self.home, "env": self.environment, "bufsize": 0, "start_new_session": True}
        self._started.append(subprocess.Popen(words, **pipes | defaults | options))
        return self._started[-1]

    def start(self, *words, **options):
        return self.spawn(*self.words(*words), **options)

    def run(self, *words, data=b"", **options):
        return finish(self.start(*words, **options), data)

    def stop(self):
        self.clear()
        for process in self._started:
            process.kill()
            with contextlib.suppress(BrokenPipeError), process:
                pass


def finish(process, data=b""):
    output, errors = process.communicate(data or None, PATIENCE)
    return Outcome(process.returncode, output or b"", errors or b"")

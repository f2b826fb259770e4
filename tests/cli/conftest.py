"""Runs the real command in processes of its own, on loopback."""

import contextlib
import json
import os
import random
import select
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tcpnc_udp.cli import main
from tcpnc_udp.cli.display import logs
from tcpnc_udp.config.keys import create_key_file

PATIENCE = 60  # only a failing test waits this long
COMMAND = [sys.executable, "-m", "tcpnc_udp"]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as reserved:
        reserved.bind(("127.0.0.1", 0))
        return reserved.getsockname()[1]


class Process(subprocess.Popen):
    """Standard error goes to a file, so that it can be read at any time."""

    def __init__(self, words, log, **options):
        self.log = log
        defaults = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with log.open("wb") as errors:
            super().__init__(words, **defaults | {"stderr": errors} | options)

    def lines(self):
        return self.log.read_text().split("\n")[:-1]

    def complaints(self):
        """What it said, apart from which port it chose."""
        return [line for line in self.lines() if "listening " not in line or "port=" not in line]

    @property
    def port(self):
        line = wait_until(lambda: self.lines())[0]
        assert "listening" in line
        return json.loads(line)["port"] if line.startswith("{") else int(line.rpartition("port=")[2])

    def expect(self, data):
        received = b""
        while len(received) < len(data) and select.select([self.stdout], [], [], PATIENCE)[0]:
            if not (chunk := self.stdout.read(len(data) - len(received))):
                break
            received += chunk
        assert received == data

    def succeeds(self, data=None):
        output, _ = self.communicate(data, PATIENCE)
        assert self.returncode == 0, self.lines()
        return output

    def fails(self, cause, status=1):
        """It must end by itself, with its input still open, and say why in one line."""
        assert self.wait(PATIENCE) == status, self.lines()
        [line] = self.complaints()
        assert line.startswith("tcpnc: ")
        assert cause in line


@pytest.fixture
def spawn(tmp_path, tmp_path_factory):
    """Starts a process in the test's directory, which is killed when the test ends."""
    processes, log_directory = [], tmp_path_factory.mktemp("logs")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "TERM": "xterm", "COLUMNS": "100"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def start(*arguments, env=None, **options):
        words, log = [str(word) for word in arguments], log_directory / str(len(processes))
        processes.append(Process(words, log, cwd=tmp_path, env=environment | (env or {}), **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        with contextlib.suppress(BrokenPipeError), process:
            pass


@pytest.fixture
def tcpnc(spawn):
    """Starts the command. `shell` wraps it in a line of sh, where it is "$@"."""

    def start(*arguments, shell=None, **options):
        return spawn(*["sh", "-c", shell, "sh"] if shell else [], *COMMAND, *arguments, **options)

    return start


@pytest.fixture
def pair(tcpnc):
    """A recv and a send between which a first line has passed, unless recv writes to a file."""

    def start(*recv_flags, both=(), **recv_options):
        receiver = tcpnc("recv", "127.0.0.1", 0, *recv_flags, *both, **recv_options)
        sender = tcpnc("send", "127.0.0.1", receiver.port, *both)
        if "-o" not in recv_flags and "stdout" not in recv_options:
            sender.stdin.write(b"first\n")
            receiver.expect(b"first\n")
        return receiver, sender

    return start


@pytest.fixture
def in_process(monkeypatch, capsys, tmp_path):
    """For commands that open no socket: gives the exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logs, "configure", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tcpnc", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def until():
    return wait_until


@pytest.fixture
def data(tmp_path):
    """The contents of the file `data`."""
    contents = random.Random(1).randbytes(1_500_001)
    (tmp_path / "data").write_bytes(contents)
    return contents


@pytest.fixture
def key(tmp_path):
    create_key_file(tmp_path / "key")
    return ["--key-file", "key"]


@pytest.fixture
def silent_socket():
    """A UDP port of our own on which nothing answers."""
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        silent.settimeout(PATIENCE)
        yield silent

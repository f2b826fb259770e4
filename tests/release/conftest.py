"""Starts the working tree and the released commits as processes, each sure of running its own code."""

import json
import os
import random
import sys
from pathlib import Path

import pytest

from tests.cli.conftest import spawn

__all__ = ["spawn"]

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
COMMITS = (HERE / "commits").read_text().split()
SINCE_0_2 = COMMITS[1:]  # those with bonding, resuming and `tcpnc ssh`
KEY = HERE / "files/851c83e/tcpnc.key"
LOOPBACK = "127.0.0.1"


@pytest.fixture
def python(spawn):
    """Starts an interpreter, given as `present` or `released` gives it, in the test's directory."""
    return lambda interpreter, *arguments: spawn(*interpreter, *arguments)


@pytest.fixture(params=COMMITS)
def commit(request):
    return request.param


@pytest.fixture
def released(commit):
    interpreter = ROOT / ".venv-releases" / commit / "bin/python"
    if not interpreter.exists():
        stop = pytest.fail if os.environ.get("TCPNC_REQUIRE_RELEASES") else pytest.skip
        stop(f"{commit} is not installed; run .ci/install-releases")
    return [interpreter, "-I"]  # isolated: neither PYTHONPATH nor the working directory can supply the package


@pytest.fixture
def present():
    return [sys.executable]


@pytest.fixture(params=["released-listens", "released-dials"])
def ends(request, python, released, present):
    """Two ways to start `tcpnc`: for the listener, and for the client."""

    def starter(interpreter, seed):
        flags = ["--key-file", KEY, "--emulate", f"loss=10%,delay=2ms,seed={seed}", "--log-format", "json"]
        return lambda *words: python(interpreter, "-m", "tcpnc_udp", *words, *flags)

    listener, client = (released, present) if request.param == "released-listens" else (present, released)
    return starter(listener, 1), starter(client, 2)


def figures(path):
    [connection] = json.loads(path.read_text())["connections"]
    return connection


@pytest.fixture
def data(tmp_path):
    """The contents of the file `data`."""
    contents = random.Random(1).randbytes(300_001)
    (tmp_path / "data").write_bytes(contents)
    return contents

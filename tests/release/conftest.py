"""Starts the working tree and the released commits as processes, each sure of running its own code."""

import os
import random
import sys
from pathlib import Path

import pytest

from tests.cli.conftest import spawn

__all__ = ["spawn"]

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


@pytest.fixture
def python(spawn):
    """Starts an interpreter, given as `present` or `released` gives it, in the test's directory."""
    return lambda interpreter, *arguments: spawn(*interpreter, *arguments)


@pytest.fixture(params=(HERE / "commits").read_text().split())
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


@pytest.fixture
def data(tmp_path):
    """The contents of the file `data`."""
    contents = random.Random(1).randbytes(300_001)
    (tmp_path / "data").write_bytes(contents)
    return contents

"""`recv --resume` between a release and the working tree: the exchange, and each other's partial files."""

import random

import pytest

from tests.cli.conftest import PATIENCE, wait_until
from tests.release.conftest import LOOPBACK, SINCE_0_2, figures

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("commit", SINCE_0_2)]

BLOCK = 1 << 20
DATA = random.Random(2).randbytes(BLOCK + 300_000)
FRAMING = 100


@pytest.mark.parametrize(
    ("kept", "start", "words"),
    [
        (DATA[: BLOCK + 1000], BLOCK + 1000, "resuming after 1.05 MB"),
        (DATA[:BLOCK] + bytes(1000), BLOCK, "what was kept differs"),
        (DATA + b"!", BLOCK, "longer than the sender's file"),
    ],
    ids=["sound", "damaged", "too long"],
)
def test_only_the_rest_is_sent(ends, tmp_path, kept, start, words):
    listen, dial = ends
    (tmp_path / "data").write_bytes(DATA)
    (tmp_path / "copy.tcpnc-partial").write_bytes(kept)
    receiver = listen("recv", "--resume", "-o", "copy", LOOPBACK, 0)
    sender = dial("send", LOOPBACK, receiver.port, "data", "--stats", "stats")
    for end in sender, receiver:
        end.succeeds()
        assert any(words in line for line in end.lines())
    assert (tmp_path / "copy").read_bytes() == DATA
    assert figures(tmp_path / "stats")["bytes_acknowledged"] == pytest.approx(len(DATA) - start, abs=FRAMING)


def test_a_pipe_starts_again(ends, tmp_path):
    listen, dial = ends
    (tmp_path / "copy.tcpnc-partial").write_bytes(b"kept, and longer")
    receiver = listen("recv", "--resume", "-o", "copy", LOOPBACK, 0)
    dial("send", LOOPBACK, receiver.port).succeeds(b"piped")
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == b"piped"


@pytest.mark.parametrize("name", ["copy", "é" * 127], ids=["short name", "name with no room for the suffix"])
def test_each_goes_on_from_what_the_other_kept(ends, tmp_path, data, name):
    one, other = ends
    receiver = one("recv", "--resume", "-o", name, LOOPBACK, 0)
    other("send", LOOPBACK, receiver.port).stdin.write(data[:5000])
    wait_until(lambda: [path.stat().st_size for path in tmp_path.glob("*.tcpnc-partial")] == [5000])
    assert other("recv", "--resume", "-o", name, LOOPBACK, 0).wait(PATIENCE) == 1  # it respects the other's lock
    receiver.kill()
    receiver.wait()

    receiver = other("recv", "--resume", "-o", name, LOOPBACK, 0)
    one("send", LOOPBACK, receiver.port, "data", "--stats", "stats").succeeds()
    receiver.succeeds()
    assert (tmp_path / name).read_bytes() == data
    assert figures(tmp_path / "stats")["bytes_acknowledged"] == pytest.approx(len(data) - 5000, abs=FRAMING)

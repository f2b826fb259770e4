import asyncio
import hashlib
import json
import os
import random
import signal
import struct

import pytest

from tcpnc_udp import Config
from tcpnc_udp.aio import client
from tcpnc_udp.cli.exchanges.resume import OFFER
from tcpnc_udp.cli.io.channel import Channel
from tcpnc_udp.cli.io.output import prepare_output
from tcpnc_udp.cli.io.staging import PartialFile, partial_path

BLOCK = 1 << 20


@pytest.fixture
def partial(tmp_path):
    return tmp_path / "copy.tcpnc-partial"


@pytest.fixture
def recv(tcpnc):
    return lambda *flags, **options: tcpnc("recv", "--resume", "-o", "copy", "127.0.0.1", 0, *flags, **options)


def bytes_sent(tmp_path):
    return json.loads((tmp_path / "stats").read_text())["connections"][0]["bytes_acknowledged"]


@pytest.mark.slow
def test_killing_either_end_at_random_points_until_the_file_is_through(tcpnc, recv, tmp_path, partial, until):
    chance = random.Random(5)
    (tmp_path / "data").write_bytes(data := chance.randbytes(8_000_000))
    (tmp_path / "copy").write_text("old")
    kills = [(0, signal.SIGKILL), (1, signal.SIGKILL), (0, signal.SIGINT), (1, signal.SIGTERM), (0, signal.SIGKILL)]
    kept = 0
    for victim, number in kills:
        point = kept + chance.randrange(1, 700_000)
        ends = [recv("--idle-timeout", 2)]
        ends.append(tcpnc("send", "127.0.0.1", ends[0].port, "data", "--emulate", "rate=15mbit,loss=5%"))
        until(lambda point=point: partial.stat().st_size >= point)
        ends[victim].send_signal(number)
        if victim:
            assert ends[0].wait(60) == 1
            assert f"is kept in {partial}" in ends[0].lines()[-1]
        for end in ends:
            end.kill()
            end.wait()
        kept = partial.stat().st_size
        assert kept >= point
        assert partial.read_bytes() == data[:kept]
        assert (tmp_path / "copy").read_text() == "old"
    receiver = recv()
    tcpnc("send", "127.0.0.1", receiver.port, "data", "--stats", "stats").succeeds()
    assert (tmp_path / "copy").read_bytes() == data
    assert bytes_sent(tmp_path) == pytest.approx(len(data) - kept, abs=100)
    receiver.succeeds()
    assert sorted(os.listdir(tmp_path)) == ["copy", "data", "stats"]


@pytest.mark.parametrize(
    ("keep", "start", "words"),
    [
        (lambda data: data, 1_500_001, "resuming after 1.50 MB"),
        (lambda data: b"another file", 0, "starting again, because what was kept differs"),
        (lambda data: data[:1_200_000] + bytes(4096), BLOCK, "after only 1.05 MB, because what was kept differs"),
        (lambda data: data + b"!", BLOCK, "longer than the sender's file"),
    ],
    ids=["all", "foreign", "garbage after a crash", "too long"],
)
def test_only_what_matches_is_used(tcpnc, recv, tmp_path, partial, data, keep, start, words):
    partial.write_bytes(keep(data))
    receiver = recv()
    sender = tcpnc("send", "127.0.0.1", receiver.port, "data", "--stats", "stats")
    for end in sender, receiver:
        end.succeeds()
        assert "checking" in end.complaints()[0]
        assert words in end.complaints()[1]
    assert (tmp_path / "copy").read_bytes() == data
    assert bytes_sent(tmp_path) == pytest.approx(len(data) - start, abs=100)


@pytest.mark.parametrize(("command", "why"), [(["send"], "a pipe"), ([], "an earlier release")])
def test_a_sender_that_cannot_resume_starts_again(tcpnc, recv, tmp_path, partial, command, why):
    partial.write_bytes(b"the same, and more")
    receiver = recv()
    tcpnc(*command, "127.0.0.1", receiver.port).succeeds(b"the same")
    receiver.succeeds()
    assert "starting again" in receiver.lines()[-1]
    assert why in receiver.lines()[-1]
    assert (tmp_path / "copy").read_bytes() == b"the same"


@pytest.mark.parametrize(
    ("command", "sent", "left"),
    [
        (["send"], b"", b"what was kept"),
        (["send"], b"what was", b"what was kept"),
        ([], b"what was", b"what was kept"),
        (["send"], b"other", b"other"),
    ],
)
def test_a_sender_that_is_stopped_costs_only_what_it_contradicted(tcpnc, recv, partial, until, command, sent, left):
    partial.write_bytes(b"what was kept")
    receiver = recv()
    sender = tcpnc(*command, "127.0.0.1", receiver.port)
    sender.stdin.write(sent)
    until(lambda: "starting again" in receiver.lines()[-1] and partial.read_bytes() == left)
    sender.terminate()
    assert receiver.wait(60) == 1
    assert f"is kept in {partial}" in receiver.lines()[-1]
    assert partial.read_bytes() == left


@pytest.mark.parametrize("command", [["send"], []])
def test_an_empty_stream_makes_an_empty_file_and_spares_what_was_kept(tcpnc, recv, tmp_path, partial, command):
    partial.write_bytes(b"kept")
    receiver = recv()
    tcpnc(*command, "127.0.0.1", receiver.port).succeeds(b"")
    receiver.succeeds()
    assert f"stays in {partial}" in receiver.lines()[-1]
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"copy": b"", partial.name: b"kept"}


def test_a_file_that_reads_back_wrong_does_not_appear(tcpnc, recv, tmp_path, partial, until):
    receiver = recv()
    sender = tcpnc("send", "127.0.0.1", receiver.port)
    sender.stdin.write(b"good")
    until(lambda: partial.read_bytes() == b"good")
    partial.write_bytes(b"evil")
    sender.stdin.close()
    receiver.fails("does not read back")
    sender.fails("cannot write the output")
    assert not (tmp_path / "copy").exists()


START, END = struct.pack("!QB", 4, 0), bytes(4) + hashlib.sha256(b"kept").digest()
AGAIN = struct.pack("!QB", 0, 1)


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (struct.pack("!QB", 5, 0), "beyond what was kept"),
        (START + END[:-1], "early"),
        (START + END + b"!", "after the end"),
        (AGAIN, "early"),
        (AGAIN + struct.pack("!I", 100), "early"),
        (AGAIN + struct.pack("!I", 100) + b"ke", "early"),
        (AGAIN + END, "does not read back"),
        (struct.pack("!QB", 2, 2) + END, "does not read back"),
    ],
)
async def test_a_sender_that_breaks_the_rules_costs_nothing(recv, tmp_path, partial, stream, cause):
    partial.write_bytes(b"kept")
    receiver = recv()
    _, channel = await client.connect(Channel, "127.0.0.1", receiver.port, config=Config(), options=OFFER)
    async with channel:
        await channel.send(stream)
        channel.transport.write_eof()
        assert await asyncio.to_thread(receiver.wait, 60) == 1
    assert cause in receiver.lines()[-1]
    assert os.listdir(tmp_path) == [partial.name]
    assert partial.read_bytes() == b"kept"


def staged(path):
    return prepare_output(str(path), PartialFile)


def test_two_receivers_never_share_a_partial_file(tmp_path, partial):
    (tmp_path / "alias").symlink_to("copy")
    with staged(tmp_path / "copy"):
        with pytest.raises(Exception, match="another recv"), staged(tmp_path / "alias"):
            pass
        assert partial.exists()
    assert not partial.exists()  # since it is empty


def test_a_partial_file_that_was_replaced_is_neither_renamed_nor_removed(tmp_path, partial):
    with staged(tmp_path / "copy") as output:
        partial.unlink()
        partial.touch()
        with pytest.raises(Exception, match="replaced"):
            output.commit()
    assert os.listdir(tmp_path) == [partial.name]


@pytest.mark.parametrize("plant", [os.symlink, os.link, lambda _, path: os.mkfifo(path)])
def test_nothing_is_written_through_the_partial_files_name(tmp_path, partial, plant):
    (tmp_path / "precious").write_text("precious")
    plant(tmp_path / "precious", partial)
    with pytest.raises(Exception, match="move it away"), staged(tmp_path / "copy"):
        pass
    assert os.path.lexists(partial)


def test_another_users_partial_file_in_a_public_directory_is_refused(tmp_path, partial, monkeypatch):
    partial.touch()
    tmp_path.chmod(0o1777)
    monkeypatch.setattr(os, "geteuid", lambda: partial.stat().st_uid + 1)
    with pytest.raises(Exception, match="another user's"), staged(tmp_path / "copy"):
        pass


def test_the_longest_names_have_partial_files_of_their_own(tmp_path):
    one, other = (tmp_path / ("é" * 127 + last) for last in "12")
    assert partial_path(str(one)) != partial_path(str(other))
    with staged(one) as output:
        output.write_whole(b"whole")
    assert os.listdir(tmp_path) == [one.name]


@pytest.mark.slow
def test_a_second_send_takes_over_only_from_one_that_is_gone(tcpnc, recv, tmp_path, partial, data, until):
    receiver = recv()
    idle = tcpnc("send", "127.0.0.1", receiver.port)
    idle.stdin.write(data[:1000])
    until(lambda: partial.stat().st_size == 1000)
    tcpnc("send", "127.0.0.1", receiver.port, "data").fails("reset")
    assert "refused" in receiver.lines()[-1]
    idle.stdin.write(data[1000:2000])
    until(lambda: partial.stat().st_size == 2000)
    idle.kill()
    tcpnc("send", "127.0.0.1", receiver.port, "data", "--stats", "stats").succeeds()
    receiver.succeeds()
    assert "takes its place" in receiver.complaints()[1]
    assert (tmp_path / "copy").read_bytes() == data
    assert bytes_sent(tmp_path) == pytest.approx(len(data) - 2000, abs=100)

"""Each end of the resume exchange, on real files, against a peer whose stream is right, cut short or damaged.

The receiver may fail. If it does, it has dropped only what data contradicted; if not, its file is the sender's.
"""

import asyncio
import hashlib
import logging
import os
import struct
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, cast
from unittest import mock

from fuzz.tape import Tape
from tcpnc_udp.cli.display.progress import Tally
from tcpnc_udp.cli.exchanges import resume
from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.cli.io.channel import Channel
from tcpnc_udp.cli.io.descriptors import Source
from tcpnc_udp.cli.io.output import prepare_output
from tcpnc_udp.cli.io.staging import PartialFile, partial_path
from tcpnc_udp.cli.running.tasks import Worker

BLOCK = 8  # in place of a MiB, so that small files have many
FILE = bytes(range(1, 41))
OLD = b"the file's old contents"


class Peer(Channel):
    """A channel on which `stream` arrives, in portions of `size` bytes."""

    def __init__(self, stream: bytes, size: int, *, resumes: bool = True) -> None:
        super().__init__()
        self.heard, self._stream, self._size = b"", stream, size
        self.transport, self.peer = mock.Mock(peer_options=resume.OFFER if resumes else {}), cast(Any, "the peer")

    async def receive(self) -> list[bytes]:
        chunk, self._stream = self._stream[: self._size], self._stream[self._size :]
        return [chunk] if chunk else []

    async def send(self, data: bytes) -> None:
        self.heard += data


def damaged(data: bytes, tape: Tape) -> bytes:
    for _ in range(tape.pick((0, 0, 1, 2))):
        at = tape.byte() % (len(data) + 1)
        data = data[:at] + tape.take(tape.byte() % 3) + data[at + tape.pick((0, 1, 1000)) :]
    return data


def some_file(tape: Tape) -> bytes:
    return damaged(FILE[: tape.byte() % 48], tape)


def read_stream(stream: bytes) -> tuple[int, bytes, bytes]:
    """A sender's start, the data that its records bring, and what follows them."""
    start, data, rest = int.from_bytes(stream[:8]), b"", stream[9:]
    while len(rest) >= 4 and (length := int.from_bytes(rest[:4])):
        data, rest = data + rest[4 : 4 + length], rest[4 + length :]
    return start, data, rest


async def receiver(tape: Tape, folder: Path) -> None:
    kept, file, start, resumes = some_file(tape), some_file(tape), tape.byte() % 6 * BLOCK, tape.byte() < 200
    records = b"".join(struct.pack("!I", len(part)) + part for part in (file[start:20], file[max(start, 20) :]) if part)
    stream = damaged(struct.pack("!QB", start, tape.byte()) + records + bytes(4) + hashlib.sha256(file).digest(), tape)
    if not resumes:
        stream = file
    start, data, ending = read_stream(stream) if resumes else (0, file, b"")
    target = folder / "copy"
    target.write_bytes(OLD)
    (partial := Path(partial_path(str(target)))).write_bytes(kept)
    peer = Peer(stream, tape.pick((1, 7, 1000)), resumes=resumes)
    with prepare_output(str(target), PartialFile) as output, suppress(Failure):
        assert isinstance(output.staged, PartialFile)
        async with output.sink() as sink:
            await resume.receive(peer, output.staged, sink, Tally())
    os.close(output.open())
    new, left = kept[:start] + data, partial.read_bytes() if partial.exists() else b""
    whole = not resumes or (start <= len(kept) and ending == bytes(4) + hashlib.sha256(new).digest())
    assert target.read_bytes() == (new if whole else OLD)
    if whole:
        assert left == (b"" if new else kept)
    else:
        assert left == (kept if kept.startswith(new) or start > len(kept) else new)


async def sender(tape: Tape, folder: Path) -> None:
    kept, file = some_file(tape), some_file(tape)
    ends = range(BLOCK, len(kept) + BLOCK, BLOCK)
    honest = struct.pack("!Q", len(kept)) + b"".join(hashlib.sha256(kept[:end]).digest() for end in ends)
    peer = Peer(stream := damaged(honest, tape), tape.pick((1, 7, 1000)))
    (folder / "file").write_bytes(file)
    with (folder / "file").open("rb") as opened:
        try:
            await resume.send(peer, Source(opened.fileno(), "file"), Tally())
        except Failure:
            assert stream != honest
            return
    start, data, ending = read_stream(peer.heard)
    assert kept[:start] + data == file and ending == bytes(4) + hashlib.sha256(file).digest()
    assert stream != honest or not file.startswith(kept) or start == len(kept)


def call_at_once(_: Worker, function: Any, *arguments: object) -> asyncio.Future[Any]:
    """A worker's thread never ends, and the fuzzer would start millions."""

    async def call() -> Any:
        return function(*arguments)

    return asyncio.ensure_future(call())


def check(data: bytes) -> None:
    tape = Tape(data)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(resume, "_BLOCK", BLOCK),
        mock.patch.object(Worker, "call", call_at_once),
        mock.patch.object(logging.getLogger("tcpnc_udp.cli"), "disabled", True),
        mock.patch.object(os, "fsync"),
    ):
        asyncio.run(tape.pick((receiver, receiver, sender))(tape, Path(folder)))

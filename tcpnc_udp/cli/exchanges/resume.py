"""`send` and `recv --resume`: agreeing on what is there, and moving the rest, as docs/applications.md specifies.

Invariants: no kept byte is used unless its hash matched the sender's, and the file counts as whole only when it reads
back with the hash of all that the sender read. So a partial file needs no record of its origin, and no syncing.
No kept byte is dropped on the sender's word alone: data must have come in its place.
"""

import asyncio
import contextlib
import hashlib
import os
import struct
from collections.abc import AsyncIterator, Iterator
from enum import IntEnum
from typing import TYPE_CHECKING, NoReturn

from tcpnc_udp.cli.display import logs, units
from tcpnc_udp.cli.display.progress import Tally
from tcpnc_udp.cli.failures import reading, writing
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.io.descriptors import Sink, Source
from tcpnc_udp.cli.io.reader import Reader
from tcpnc_udp.cli.io.staging import PartialFile
from tcpnc_udp.cli.running.signals import hold_if_interrupted
from tcpnc_udp.cli.running.tasks import Worker, first, together
from tcpnc_udp.wire.handshake import OPTION_RESUME

if TYPE_CHECKING:
    from hashlib import _Hash as Hash

OFFER = {OPTION_RESUME: bytes([1])}  # the highest version that this end speaks

_BLOCK = 1 << 20
_DIGEST_BYTES = 32
_KEPT, _START, _LENGTH = struct.Struct("!Q"), struct.Struct("!QB"), struct.Struct("!I")


class Verdict(IntEnum):
    """The sender's, on what was kept."""

    SAME = 0
    DIFFERENT = 1
    TOO_LONG = 2
    UNCHECKED = 3


_WHY: dict[int, str] = {
    Verdict.DIFFERENT: "what was kept differs from the sender's file",
    Verdict.TOO_LONG: "what was kept is longer than the sender's file",
    Verdict.UNCHECKED: "the sender reads a pipe or a device, which cannot be checked against what was kept",
}


def agreed(channel: Channel) -> bool:
    """Whether the peer speaks the exchange. Call it only at an end that made the offer too."""
    return any(channel.transport.peer_options.get(OPTION_RESUME, b"")[:1])


async def send(channel: Channel, source: Source, tally: Tally) -> None:
    """Returns when the receiver has confirmed the file."""
    reader = Reader(channel)
    [kept] = _KEPT.unpack(await reader.exactly(_KEPT.size))
    with _checking_kept(tally, kept):
        start, verdict, digest = await _compare(reader, source, kept, tally)
    _report(tally, kept, start, verdict)
    await together(_send_rest(channel, source, _START.pack(start, verdict), digest, tally), channel.download(None))


async def _compare(reader: Reader, source: Source, kept: int, tally: Tally) -> tuple[int, Verdict, "Hash"]:
    """Move `source` past the blocks that the receiver has. Gives their size, the verdict and their hash."""
    start, matched = 0, hashlib.sha256()
    if (bookmark := source.bookmark()) is None:
        return start, Verdict.UNCHECKED, matched
    descriptor, origin = bookmark
    verdict = Verdict.TOO_LONG
    with reading(source.name):
        async for end, digest in _running_hashes(descriptor, origin, kept, tally):
            if digest.digest() != await reader.exactly(_DIGEST_BYTES):
                verdict = Verdict.DIFFERENT
                break
            start, matched = end, digest
        os.lseek(descriptor, origin + start, os.SEEK_SET)
    return start, Verdict.SAME if start == kept else verdict, matched


async def _send_rest(channel: Channel, source: Source, opening: bytes, digest: "Hash", tally: Tally) -> None:
    async def frame(framing: bytes) -> None:
        tally.framing += len(framing)
        await channel.send(framing)

    worker, size = Worker(), tally.kept
    await frame(opening)
    while data := await source.read():
        hashed = worker.call(digest.update, data)
        await frame(_LENGTH.pack(len(data)))
        await channel.send(data)
        await hashed
        size += len(data)
    await hold_if_interrupted()
    await frame(_LENGTH.pack(0) + digest.digest())
    channel.transport.write_eof()
    tally.total, tally.epilogue = size, "The receiver is checking the file"


async def receive(channel: Channel, partial: PartialFile, sink: Sink, tally: Tally) -> None:
    """Returns when `partial`, which `sink` writes to, is whole up to its position."""
    with writing(sink.name):
        await (
            _receive_rest(channel, partial, sink, tally) if agreed(channel) else _start_again(channel, partial, sink)
        )
        if partial.size() and not partial.position:
            logs.warning(f"the stream is empty, so what was kept stays in {partial.path}")


class _Overwriter:
    """Writes from `start` on, over what was kept."""

    def __init__(self, partial: PartialFile, sink: Sink, start: int) -> None:
        self._partial, self._sink, self._worker = partial, sink, Worker()
        partial.seek(start)
        self._overlapping = start < partial.size()

    async def write(self, chunks: list[bytes]) -> None:
        if self._overlapping:
            if not (rest := await self._worker.call(self._partial.make_way, b"".join(chunks))):
                return
            chunks, self._overlapping = [rest], False
        await self._sink.write(chunks)


async def _start_again(channel: Channel, partial: PartialFile, sink: Sink) -> None:
    output, chunks = _Overwriter(partial, sink, 0), await channel.receive()
    if chunks and partial.size():
        logs.warning("starting again, because the sender cannot resume: it is an earlier release, or not `tcpnc send`")
    await output.write(chunks)
    await channel.download(output)


async def _receive_rest(channel: Channel, partial: PartialFile, sink: Sink, tally: Tally) -> None:
    async def take(size: int) -> bytes:
        tally.framing += size
        return await reader.exactly(size)

    reader, kept = Reader(channel), partial.size()
    await channel.send(_KEPT.pack(kept))
    with _checking_kept(tally, kept):
        start, verdict = _START.unpack(await first(take(_START.size), _describe(channel, partial, kept, tally)))
    if start > kept:
        raise ConnectionFailure(f"{channel.peer} wants to resume beyond what was kept")
    _report(tally, kept, start, verdict)
    output = _Overwriter(partial, sink, start)
    while left := _LENGTH.unpack(await take(_LENGTH.size))[0]:
        while left:
            chunks = await reader.some(left)
            left -= sum(map(len, chunks))
            await output.write(chunks)
    expected = await take(_DIGEST_BYTES)
    await reader.end()
    await _verify(partial, expected, tally)


async def _describe(channel: Channel, partial: PartialFile, kept: int, tally: Tally) -> NoReturn:
    """Send the hashes of what was kept, until cancelled by the sender's answer."""
    async for _, digest in _running_hashes(partial.descriptor, 0, kept, tally):
        await channel.send(digest.digest())
    while tally.checked == kept:
        await asyncio.Future()
    raise OSError(f"{partial.path} was truncated meanwhile")


async def _verify(partial: PartialFile, expected: bytes, tally: Tally) -> None:
    size, found = partial.position, hashlib.sha256()
    with _checking(tally, "Checking the whole file", size):
        async for _, digest in _running_hashes(partial.descriptor, 0, size, tally):
            found = digest
    if found.digest() != expected:
        raise OSError("it does not read back as it was sent")


async def _running_hashes(descriptor: int, origin: int, size: int, tally: Tally) -> AsyncIterator[tuple[int, "Hash"]]:
    """Where each block of `size` bytes from `origin` ends, and the hash up to there. Stops early if the file does."""
    worker, digest = Worker(), hashlib.sha256()

    def absorb(at: int, end: int) -> bool:
        while at < end and (data := os.pread(descriptor, end - at, origin + at)):
            digest.update(data)
            at += len(data)
        return at == end

    for start in range(0, size, _BLOCK):
        if not await worker.call(absorb, start, end := min(start + _BLOCK, size)):
            return
        tally.checked = end
        yield end, digest.copy()


def _checking_kept(tally: Tally, kept: int) -> contextlib.AbstractContextManager[None]:
    if not kept:
        return contextlib.nullcontext()
    logs.info(f"checking the {units.size(kept)} kept from an earlier transfer", always=True)
    return _checking(tally, "Checking what was kept", kept)


@contextlib.contextmanager
def _checking(tally: Tally, activity: str, size: int) -> Iterator[None]:
    tally.activity, tally.checked, tally.to_check = activity, 0, size
    yield
    tally.activity = ""


def _report(tally: Tally, kept: int, start: int, verdict: int) -> None:
    tally.kept = start
    if start < kept:
        action = f"resuming after only {units.size(start)}" if start else "starting again"
        logs.warning(f"{action}, because {_WHY.get(verdict, 'the sender asks for that')}")
    elif start:
        logs.info(f"resuming after {units.size(start)}", always=True)

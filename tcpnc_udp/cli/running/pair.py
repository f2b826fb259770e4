"""A `recv` and a `send` on loopback, as two child processes."""

import asyncio
import contextlib
import json
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from tcpnc_udp.cli.failures import Failure


async def copy_file(original: Path, copy: Path, flags: list[str], sender_flags: list[str]) -> None:
    receiving = ["recv", *flags, "--log-format=json", "127.0.0.1", "0", "-o", str(copy)]
    async with _child(receiving, stderr=asyncio.subprocess.PIPE) as receiver:
        assert receiver.stderr is not None
        announcement = await receiver.stderr.readline()
        try:
            port = json.loads(announcement)["port"]
        except (ValueError, KeyError):
            raise Failure(f"the receiver did not start: {_complaint(announcement)}") from None
        async with _child(["send", *flags, *sender_flags, "127.0.0.1", str(port), str(original)]) as sender:
            if await sender.wait():
                raise Failure("the sender failed")
        if await receiver.wait():
            raise Failure(f"the receiver failed: {_complaint(await receiver.stderr.read())}")


def _complaint(log: bytes) -> str:
    try:
        return str(json.loads(log)["event"])
    except (ValueError, KeyError):
        return log.decode(errors="replace")


@contextlib.asynccontextmanager
async def _child(arguments: list[str], stderr: int | None = None) -> AsyncIterator[asyncio.subprocess.Process]:
    # -P, so that a directory called tcpnc_udp where the user stands is not imported instead.
    process = await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "tcpnc_udp", *arguments, stderr=stderr)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
            await process.wait()

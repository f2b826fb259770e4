"""A `recv` and a `send` on loopback, and any relays between them, as child processes."""

import asyncio
import contextlib
import json
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from tcpnc_udp.cli.failures import Failure
from tcpnc_udp.config.keys import create_key_file

Process = asyncio.subprocess.Process


async def copy_file(original: Path, copy: Path, flags: list[str], sender_flags: list[str]) -> None:
    async with _logging_child(["recv", *flags, "127.0.0.1", "0", "-o", str(copy)]) as receiver:
        await _send(original, [*flags, *sender_flags, await _address_of(receiver)], receiver)


async def copy_through_relays(
    original: Path, copy: Path, flags: list[str], sender_flags: list[str], relays: int
) -> None:
    """One key serves for all, and lies beside the copy."""
    create_key_file(key := copy.with_name("key"))
    flags, addresses = [*flags, f"--key-file={key}"], list[str]()  # the receiver's relay first
    async with contextlib.AsyncExitStack() as stack:
        for _ in range(relays):
            onward = [f"--next={address}" for address in addresses[-1:]]
            relay = await stack.enter_async_context(_logging_child(["relay", *flags, *onward, "127.0.0.1", "0"]))
            addresses.append(await _address_of(relay))
        flags.append(f"--relay-key-file={key}")
        async with _logging_child(["recv", *flags, f"--relay={addresses[0]}", "-o", str(copy)]) as receiver:
            await _send(original, [*flags, *sender_flags, f"--relay={addresses[-1]}"], receiver)


async def _send(original: Path, arguments: list[str], receiver: Process) -> None:
    async with _child(["send", *arguments, str(original)]) as sender:
        if await sender.wait():
            raise Failure("the sender failed")
    if await receiver.wait():
        assert receiver.stderr is not None
        raise Failure(f"the receiver failed: {_complaint(await receiver.stderr.read())}")


async def _address_of(listener: Process) -> str:
    assert listener.stderr is not None
    last = b""
    async for last in listener.stderr:  # warnings about the settings may come first
        with contextlib.suppress(ValueError, KeyError):
            return f"127.0.0.1:{json.loads(last)['port']}"
    raise Failure(f"the receiving end did not start: {_complaint(last)}")


def _logging_child(arguments: list[str]) -> contextlib.AbstractAsyncContextManager[Process]:
    return _child([*arguments, "--log-format=json"], stderr=asyncio.subprocess.PIPE)


def _complaint(log: bytes) -> str:
    try:
        return str(json.loads(log)["event"])
    except (ValueError, KeyError):
        return log.decode(errors="replace")


@contextlib.asynccontextmanager
async def _child(arguments: list[str], stderr: int | None = None) -> AsyncIterator[Process]:
    # -P, so that a directory called tcpnc_udp where the user stands is not imported instead.
    process = await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", "tcpnc_udp", *arguments, stderr=stderr)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
            await process.wait()

"""Proves that an installed package codes: it moves a stream under loss, and counts the kernel's calls."""

import asyncio
import random
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

import tcpnc_udp
from tcpnc_udp.coding import kernel

calls: Counter[str] = Counter()


def counted(name: str, operation: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        calls[name] += 1
        return operation(*arguments)

    return call


async def move_a_stream(mode: Literal["adaptive", "paper"]) -> None:
    data = random.Random(1).randbytes(300_000)
    config = tcpnc_udp.Config(mode=mode, redundancy=1.5, emulate=tcpnc_udp.Emulation(loss=0.15, delay=0.005, seed=1))
    received: asyncio.Future[bytes] = asyncio.Future()

    async def take(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        received.set_result(await reader.read())
        writer.close()

    calls.clear()
    async with asyncio.timeout(60), await tcpnc_udp.start_server(take, "127.0.0.1") as server:
        _, writer = await tcpnc_udp.open_connection(*server.sockets[0].getsockname(), config=config)
        writer.write(data)
        writer.close()
        await writer.wait_closed()
        assert await received == data, "the stream arrived changed"
    assert calls["combine"] and calls["eliminate"], f"no coded repair in {mode} mode"
    print(f"  {mode}: whole, after {calls['combine']} combinations and {calls['eliminate']} eliminations")


def count_references(name: str) -> None:
    """None and its like are immortal from Python 3.12, so a binary from the other side of that may miscount them."""
    combine, eliminate = kernel.load(name)
    row = bytes(range(40))

    def references_after(rounds: int) -> list[int]:
        for _ in range(rounds):
            assert combine(b"\1", [row], 0) == row
            assert eliminate(b"\1", row, [row], [b""], 0) is None
            assert eliminate(b"\1", row, [None], [b""], 0) == (0, b"", row)
        return [sys.getrefcount(shared) for shared in (None, 0, b"", row)]

    before, after = references_after(100), references_after(1000)
    assert all(abs(new - old) < 100 for old, new in zip(before, after, strict=True)), f"{name} miscounts references"


if __name__ == "__main__":
    assert tcpnc_udp.__file__.startswith(sys.prefix), "this is not the installed package"
    for name in kernel.names():
        count_references(name)
    kernel.combine, kernel.eliminate = counted("combine", kernel.combine), counted("eliminate", kernel.eliminate)
    asyncio.run(move_a_stream("adaptive"))
    asyncio.run(move_a_stream("paper"))

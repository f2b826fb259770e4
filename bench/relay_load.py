"""One relay on loopback with many waiting listeners and many active pairs: what do they cost it?"""

import asyncio
import os
import resource
import socket
import sys
import time
from collections.abc import Awaitable

import uvloop

import tcpnc_udp
from bench.connections import cpu_seconds
from bench.memory import megabytes

WAITING, PAIRS = 1000, 100
MESSAGE_BYTES, MESSAGES_A_SECOND = 20_000, 1  # for each pair, and echoed
SECONDS = 16
AT_ONCE = 50  # clients that start together


async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while data := await reader.read(1 << 16):
        writer.write(data)
    writer.close()


async def chat(config: tcpnc_udp.Config, delay: float) -> int:
    """Gives the bytes that came back."""
    await asyncio.sleep(delay)
    reader, writer = await tcpnc_udp.open_connection(config=config)
    began, count = time.monotonic(), SECONDS * MESSAGES_A_SECOND
    for number in range(count):
        await asyncio.sleep(began + number / MESSAGES_A_SECOND - time.monotonic())
        writer.write(data := os.urandom(MESSAGE_BYTES))
        if await reader.readexactly(len(data)) != data:
            raise SystemExit("wrong bytes")
    writer.close()
    await writer.wait_closed()
    return count * MESSAGE_BYTES


async def cost(pid: int, work: Awaitable[object]) -> str:
    began, before, most = time.monotonic(), cpu_seconds(pid), 0.0
    task = asyncio.ensure_future(work)
    while not (await asyncio.wait([task], timeout=1))[0]:
        most = max(most, megabytes(pid))
    task.result()
    seconds = time.monotonic() - began
    return f"{most:.0f} MB and {(cpu_seconds(pid) - before) / seconds:.1%} of a core, over {seconds:.0f} s"


async def measure(port: int, pid: int) -> None:
    print(f"no client: {await cost(pid, asyncio.sleep(2.5))}")
    configs = [tcpnc_udp.Config(relay=f"127.0.0.1:{port}", key=os.urandom(32)) for _ in range(WAITING + PAIRS)]
    servers = []
    for start in range(0, len(configs), AT_ONCE):
        batch = configs[start : start + AT_ONCE]
        servers += await asyncio.gather(*(tcpnc_udp.start_server(echo, config=config) for config in batch))
    print(f"{len(servers)} listeners wait: {await cost(pid, asyncio.sleep(SECONDS))}")
    chats = asyncio.gather(*(chat(config, number / PAIRS) for number, config in enumerate(configs[:PAIRS])))
    figures = await cost(pid, chats)
    print(f"{WAITING} wait and {PAIRS} pairs pass {2 * sum(chats.result()) / 1e6:.0f} MB: {figures}")
    for server in servers:
        server.close()


async def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * WAITING), most))
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = sys.executable, "-m", "tcpnc_udp", "relay", "--no-key", "127.0.0.1", str(port)
    relay = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.DEVNULL)
    try:
        await asyncio.sleep(1)
        await asyncio.wait_for(measure(port, relay.pid), 10 * SECONDS)
    finally:
        relay.kill()
        await relay.wait()


if __name__ == "__main__":
    uvloop.run(main())

"""Connecting to the TCP service. uvloop tries a name's addresses one by one, so a dead one would hang it."""

import asyncio
import socket

from tcpnc_udp.aio.sockets.addresses import Address, resolve
from tcpnc_udp.tunnel import tcp

HEAD_START = 0.1  # RFC 8305's least


async def dial(host: str, port: int) -> socket.socket:
    """The first connection that is made. Each address is tried when the one before fails, or has had its head start."""
    waiting = await resolve(host, port, 0)
    running: set[asyncio.Task[socket.socket]] = set()
    errors = []
    try:
        while waiting or running:
            if waiting:
                running.add(asyncio.create_task(_connect(waiting.pop(0))))
            timeout = HEAD_START if waiting else None
            for task in (await asyncio.wait(running, timeout=timeout, return_when=asyncio.FIRST_COMPLETED))[0]:
                running.remove(task)
                try:
                    return task.result()
                except OSError as error:
                    errors.append(error)
    finally:
        for task in running:
            if not task.cancel() and not task.cancelled() and task.exception() is None:
                task.result().close()
    # A refusal says more than an address that could not be tried.
    raise max(errors, key=lambda error: isinstance(error, ConnectionError))


async def _connect(address: Address) -> socket.socket:
    sock = socket.socket(address.family, socket.SOCK_STREAM)
    try:
        tcp.prepare(sock)
        # uvloop looks only at the host and the port, so a link-local address's scope goes in the host.
        scope = f"%{address.sockaddr[3]}" if any(address.sockaddr[3:]) else ""
        await asyncio.get_running_loop().sock_connect(sock, (address.host + scope, address.port))
    except BaseException:
        sock.close()
        raise
    return sock

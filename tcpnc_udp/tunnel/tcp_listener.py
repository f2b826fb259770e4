"""Accepting TCP connections. uvloop's own server drops them without a word when descriptors run out."""

import asyncio
import errno
import logging
import socket
from collections.abc import Callable

from tcpnc_udp.aio.sockets.addresses import Address, join_host_port, resolve
from tcpnc_udp.aio.sockets.messages import RareWarning, explain
from tcpnc_udp.aio.sockets.ports import bind_on_one_port
from tcpnc_udp.tunnel import tcp

BACKLOG = 1024  # a burst beyond the backlog costs its clients a second each
BURST = 64  # connections for one turn of the loop
RETRY = 0.1  # seconds

logger = logging.getLogger("tcpnc_udp.tunnel")


class TcpListener:
    """While no connection can be accepted, they wait in the backlog."""

    def __init__(self, sockets: list[socket.socket], on_connection: Callable[[socket.socket], None]) -> None:
        self.sockets = sockets
        self._on_connection = on_connection
        self._loop = asyncio.get_running_loop()
        self._warn = RareWarning(logger)
        self._retry: asyncio.TimerHandle | None = None
        self._resume()

    def close(self) -> None:
        self._pause()
        for sock in self.sockets:
            sock.close()
        self.sockets = []

    def _resume(self) -> None:
        for sock in self.sockets:
            self._loop.add_reader(sock.fileno(), self._accept, sock)

    def _pause(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        for sock in self.sockets:
            self._loop.remove_reader(sock.fileno())

    def _accept(self, listening: socket.socket) -> None:
        for _ in range(BURST):
            try:
                sock, _ = listening.accept()
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno == errno.ECONNABORTED:
                    continue
                self._warn("new TCP connections have to wait: %s", explain(error))
                self._pause()
                self._retry = self._loop.call_later(RETRY, self._resume)
                return
            tcp.prepare(sock)
            self._on_connection(sock)


async def listen(host: str | None, port: int, on_connection: Callable[[socket.socket], None]) -> TcpListener:
    try:
        addresses = await resolve(host, port, 0, passive=True)
    except OSError as error:
        address = join_host_port(host or "*", port)
        raise OSError(error.errno, f"cannot listen on TCP {address}: {explain(error)}") from None
    return listen_on(addresses, on_connection)


def listen_on(addresses: list[Address], on_connection: Callable[[socket.socket], None]) -> TcpListener:
    return TcpListener(bind_on_one_port(addresses, _bind, "TCP"), on_connection)


def _bind(address: Address) -> socket.socket:
    sock = socket.create_server(address.sockaddr, family=address.family, backlog=BACKLOG)
    sock.setblocking(False)
    return sock

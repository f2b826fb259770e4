"""-L, -R, -D and -A at either end: each connection to a listener becomes a stream, and each stream a connection."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from tcpnc_udp.aio.sockets.addresses import Address, resolve
from tcpnc_udp.aio.sockets.messages import RareWarning, explain
from tcpnc_udp.config import Config
from tcpnc_udp.remote import socks
from tcpnc_udp.remote.channels import printable
from tcpnc_udp.remote.places import EVERYWHERE, UNSPECIFIED, Forward, Listening, Place
from tcpnc_udp.tunnel import tcp, tcp_dialer, tcp_listener
from tcpnc_udp.tunnel.service import Service
from tcpnc_udp.tunnel.session import Session
from tcpnc_udp.tunnel.splice import Splice
from tcpnc_udp.wire.frames import Reason

logger = logging.getLogger("tcpnc_udp.remote")


class Forwarder(Service):
    """`connect` makes the connections that the peer asks for, or refuses to."""

    def __init__(self, config: Config, connect: Callable[[Place], Awaitable[socket.socket]]) -> None:
        super().__init__(config)
        self.used = False
        self._dial = connect
        self._listeners: list[tcp_listener.TcpListener] = []
        self._socket_files = contextlib.ExitStack()
        self._tunnel: asyncio.Future[Session] = asyncio.get_running_loop().create_future()
        self._one_ended = asyncio.Event()
        self._warn = RareWarning(logger)

    @property
    def sockets(self) -> tuple[Any, ...]:
        return tuple(sock for listener in self._listeners for sock in listener.sockets)

    @property
    def connections(self) -> int:
        return len(self._splices)

    async def listen(self, forward: Forward, rules: Listening) -> int:
        """Returns the TCP port, or 0 for a Unix socket. Connections wait until `start`."""
        place, admit = forward.listen, partial(self._admit, forward.destination)
        if place.port is None:
            self._listeners.append(tcp_listener.TcpListener([self._listen_at_path(place.name, rules)], admit))
            return 0
        self._listeners.append(tcp_listener.listen_on(await _addresses(place.name, place.port, rules), admit))
        return int(self._listeners[-1].sockets[0].getsockname()[1])

    def start(self, tunnel: Session) -> None:
        self._tunnel.set_result(tunnel)

    def accept(self, destination: bytes) -> Splice:
        splice = self._new_splice()
        splice.when_over.append(self._spawn(self._connect(splice, destination)).cancel)
        return splice

    async def until_idle(self) -> None:
        while self._splices:
            self._one_ended.clear()
            await self._one_ended.wait()

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()
        self._socket_files.close()
        super().close()

    def _new_splice(self) -> Splice:
        self.used = True
        splice = super()._new_splice()
        splice.when_over.append(self._one_ended.set)
        return splice

    def _admit(self, destination: Place | None, client: socket.socket) -> None:
        self._spawn(self._carry(client, destination))

    async def _carry(self, client: socket.socket, destination: Place | None) -> None:
        with contextlib.ExitStack() as undo:
            undo.callback(client.close)
            try:
                destination = destination or await socks.negotiate(client)
            except (OSError, ValueError) as error:
                logger.info("refused a SOCKS client: %s", error)
                return
            tunnel = await asyncio.shield(self._tunnel)
            undo.pop_all()
        tunnel.open(splice := self._new_splice(), destination.encode())
        await self._attach(client, splice)

    async def _connect(self, splice: Splice, destination: bytes) -> None:
        try:
            connection = await self._dial(Place.decode(destination))
        except (OSError, ValueError) as error:
            self._warn("cannot connect to %s: %s", printable(os.fsdecode(destination)), explain(error))
            splice.reset(Reason.SERVICE_DOWN)
        else:
            await self._attach(connection, splice)

    def _listen_at_path(self, path: bytes, rules: Listening) -> socket.socket:
        if rules.replace_socket:
            with contextlib.suppress(OSError):
                os.unlink(path)
        listening, mask = socket.socket(socket.AF_UNIX), os.umask(rules.socket_mask)
        try:
            listening.bind(path)
            listening.listen(tcp_listener.BACKLOG)
        except OSError as error:
            listening.close()
            raise OSError(error.errno, f"cannot listen on {os.fsdecode(path)}: {explain(error)}") from None
        finally:
            os.umask(mask)
        listening.setblocking(False)
        self._socket_files.callback(_remove_if_same, path, os.stat(path))
        return listening


async def dial(place: Place) -> socket.socket:
    if place.port is not None:
        return await tcp_dialer.dial(place.name.decode(), place.port)
    connection = socket.socket(socket.AF_UNIX)
    try:
        # The loop's own call would take a full backlog for success.
        await asyncio.to_thread(connection.connect, place.name)
    except BaseException:
        connection.close()
        raise
    tcp.prepare(connection)
    return connection


async def _addresses(host: bytes, port: int, rules: Listening) -> list[Address]:
    if rules.gateway_ports == "yes" or (host == EVERYWHERE and rules.gateway_ports != "no"):
        return await resolve(None, port, rules.family, passive=True)
    if rules.gateway_ports == "no" or host in (UNSPECIFIED, b"localhost"):
        loopback = await resolve(None, port, rules.family)
        return [address for address in loopback if address.host.encode() == host] or loopback
    return await resolve(os.fsdecode(host), port, rules.family, passive=True)


def _remove_if_same(path: bytes, made: os.stat_result) -> None:
    """A later session may have put its own socket there."""
    with contextlib.suppress(OSError):
        if os.path.samestat(os.stat(path), made):
            os.unlink(path)

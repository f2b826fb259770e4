"""Listening: the sockets of a server, and the connections that they accept."""

import asyncio
import logging
from asyncio.trsock import TransportSocket
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tcpnc_udp.aio.sockets.addresses import join_host_port, resolve
from tcpnc_udp.aio.sockets.endpoint import Endpoint, unfragmented
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.sockets.ports import bind_on_one_port
from tcpnc_udp.aio.sockets.udp import Batches, UdpSocket
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.config.paths import one_spelling
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route

ProtocolFactory = Callable[[], asyncio.BaseProtocol]

logger = logging.getLogger("tcpnc_udp")


class ListeningEndpoint(Endpoint):
    """One for all of a server's sockets, since the paths of a connection may come to any of them."""

    def __init__(
        self, sockets: list[UdpSocket], protocol_factory: ProtocolFactory, config: Config, options: Mapping[int, bytes]
    ) -> None:
        super().__init__(config)
        self._config = config
        self._listener = Listener(unfragmented(config, sockets), options=options, on_stranger=self._on_stranger)
        self._protocol_factory = protocol_factory
        self._warn = RareWarning(logger)
        for udp in sockets:
            self.add(udp)

    def _link_name(self, route: Route) -> str:
        name = one_spelling(route.peer[0]) if self._config.emulate_via else ""
        return name if name in self._config.emulate_via else ""

    def _take(self, batches: Batches) -> None:
        now = monotonic()
        touched: dict[Transport, None] = {}
        for route, datagrams in batches.items():
            connections = self._listener.receive(datagrams, route, now)
            if answers := self._listener.poll_transmit(now):
                self.send(answers)
            # Attach them all first: a protocol may close the server, and with it a socket that looks unused.
            accepted = []
            for connection in connections:
                if connection not in self.transports:
                    accepted.append(self.attach(connection))
                touched[self.transports[connection]] = None
            for transport in accepted:
                self._start(transport)
        for transport in touched:
            transport.on_arrival(now)

    def _on_stranger(self, route: Route) -> None:
        why = "it has another key, or none" if self._config.key else "it has a key, and this end has none"
        self._warn("ignored a handshake from %s: %s", join_host_port(*route.peer[:2]), why)

    def _start(self, transport: Transport) -> None:
        if self._released or transport.is_closing():
            transport.abort()
            return
        try:
            transport.start(transport.context.run(self._protocol_factory))
        except Exception as error:
            transport.fail(error, "Error while accepting a tcpnc_udp connection")

    def detach(self, connection: Connection) -> None:
        self._listener.forget(connection)
        super().detach(connection)

    def release(self) -> None:
        self._listener.accepting = False
        super().release()


class Server(asyncio.AbstractServer):
    """What `start_server` and `create_server` return. It behaves as `asyncio.Server` does in Python 3.13."""

    def __init__(self, endpoint: ListeningEndpoint) -> None:
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._stopped = asyncio.Event()
        self._serving_forever = False

    def __repr__(self) -> str:
        return f"<tcpnc_udp.Server sockets={self.sockets!r}>"

    @property
    def sockets(self) -> tuple[TransportSocket, ...]:
        """The listening UDP sockets; none after `close()`."""
        return tuple(TransportSocket(udp.raw) for udp in self._endpoint.sockets if self.is_serving())

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def is_serving(self) -> bool:
        return not self._stopped.is_set()

    def close(self) -> None:
        """Accept no more connections. Established ones go on, and hold the port until they end."""
        self._stopped.set()
        self._endpoint.release()

    def close_clients(self) -> None:
        """Close every established connection in good order."""
        for transport in self._transports():
            transport.close()

    def abort_clients(self) -> None:
        """Reset every established connection."""
        for transport in self._transports():
            transport.abort()

    async def wait_closed(self) -> None:
        """Wait until the server is closed, its connections have ended and its port is free."""
        await self._endpoint.closed.wait()

    async def start_serving(self) -> None:
        """A server accepts connections from the start, so this only checks that it is open."""
        if not self.is_serving():
            raise RuntimeError(f"server {self!r} is closed")

    async def serve_forever(self) -> None:
        """Run until cancelled, which closes the server and resets the connections whose streams have not ended.

        After `close()`, this waits for the established connections and raises CancelledError.
        """
        if self._serving_forever:
            raise RuntimeError(f"server {self!r} is already being awaited on serve_forever()")
        await self.start_serving()
        self._serving_forever = True
        try:
            await self.wait_closed()
        finally:
            self._serving_forever = False
            self._abandon()
        raise asyncio.CancelledError

    async def __aexit__(self, *exception: Any) -> None:
        if exception[0] is None:
            self.close()
            await self.wait_closed()
        else:
            self._abandon()  # Ctrl-C must not wait for the clients to leave

    def _transports(self) -> list[Transport]:
        return list(self._endpoint.transports.values())

    def _abandon(self) -> None:
        self.close()
        for transport in self._transports():
            transport.abandon()


async def listen(
    protocol_factory: ProtocolFactory,
    host: str | Iterable[str] | None,
    port: int | str,
    *,
    config: Config,
    family: int = 0,
    options: Mapping[int, bytes] | None = None,
) -> Server:
    hosts = [host] if host is None or isinstance(host, str) else list(host)
    if not hosts:
        raise ValueError("no host to listen on")
    addresses = [address for name in hosts for address in await resolve(name, port, family, passive=True)]
    sockets = bind_on_one_port(list(dict.fromkeys(addresses)), lambda at: UdpSocket(*at, listening=True), "UDP")
    return Server(ListeningEndpoint(sockets, protocol_factory, config, options or {}))

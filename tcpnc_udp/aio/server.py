"""A server: on a port of this machine, or at the relay that the settings name in its place."""

import asyncio
from asyncio.trsock import TransportSocket
from collections.abc import Iterable, Mapping
from typing import Any

from tcpnc_udp.aio.links.vias import check_vias
from tcpnc_udp.aio.listening.acceptor import ProtocolFactory
from tcpnc_udp.aio.listening.direct import ListeningEndpoint, bind
from tcpnc_udp.aio.relayed.listener import WaitingEndpoint
from tcpnc_udp.aio.sockets.endpoint import Endpoint
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config


class Server(asyncio.AbstractServer):
    """What `start_server` and `create_server` return. It behaves as `asyncio.Server` does in Python 3.13."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._stopped = asyncio.Event()
        self._serving_forever = False

    def __repr__(self) -> str:
        return f"<tcpnc_udp.Server sockets={self.sockets!r}>"

    @property
    def sockets(self) -> tuple[TransportSocket, ...]:
        """The listening UDP sockets; none after `close()`, and none at a relay."""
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
    port: int | str | None,
    *,
    config: Config,
    family: int = 0,
    options: Mapping[int, bytes] | None = None,
) -> Server:
    if config.relay is None:
        sockets = await bind(host, port or 0, family)
        return Server(ListeningEndpoint(sockets, protocol_factory, config, options or {}))
    check_vias(config)
    endpoint = WaitingEndpoint(protocol_factory, config, family, options or {})
    try:
        await endpoint.start()
    except BaseException:
        endpoint.release()
        raise
    return Server(endpoint)

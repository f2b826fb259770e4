"""The far end of a tunnel: hands each stream, and each plain connection, to one TCP service."""

import asyncio
import os
from collections.abc import Callable
from typing import Any, cast

from tcpnc_udp.aio.server import Server, listen
from tcpnc_udp.aio.transport import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.tunnel.frames import INSTANCE_SIZE, VERSION, announced_version
from tcpnc_udp.tunnel.service import Service
from tcpnc_udp.tunnel.session import Session
from tcpnc_udp.tunnel.splice import Half
from tcpnc_udp.tunnel.stream import Stream
from tcpnc_udp.tunnel.tcp import connect_target
from tcpnc_udp.wire.handshake import OPTION_TUNNEL


class _Greeter(asyncio.Protocol):
    """Stands in until the transport, and so the peer's options, are known."""

    def __init__(self, choose: Callable[[Transport], asyncio.Protocol]) -> None:
        self._choose = choose

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        protocol = self._choose(cast(Transport, transport))
        transport.set_protocol(protocol)
        protocol.connection_made(transport)


class Serve(Service):
    _server: Server

    def __init__(self, target: tuple[str, int], config: Config) -> None:
        super().__init__(config)
        self._target = target
        self._halves: set[Half] = set()

    async def start(self, host: str | None, port: int, family: int) -> None:
        options = {OPTION_TUNNEL: bytes([VERSION]) + os.urandom(INSTANCE_SIZE), **introduce("serve")}
        self._server = await listen(
            lambda: _Greeter(self._protocol_for), host, port, config=self._config, family=family, options=options
        )

    @property
    def sockets(self) -> tuple[Any, ...]:
        return self._server.sockets

    def close(self) -> None:
        self._server.close()
        super().close()
        for half in list(self._halves):
            half.reset()

    async def wait_closed(self) -> None:
        await super().wait_closed()
        await self._server.wait_closed()

    def _protocol_for(self, transport: Transport) -> asyncio.Protocol:
        self._track(transport)
        if announced_version(transport.peer_options.get(OPTION_TUNNEL)) >= VERSION:
            return Session(self._config, self._accept_stream)
        near, far = Half.pair(self._halves)
        self._connect(far)
        return near

    def _accept_stream(self) -> Stream:
        stream = Stream(self._streams)
        self._connect(stream)
        return stream

    def _connect(self, protocol: asyncio.Protocol) -> None:
        self._spawn(connect_target(protocol, self._target, self._config.connect_timeout))


async def start_serve(
    host: str | None, port: int, *, target: tuple[str, int], config: Config | None = None, family: int = 0
) -> Service:
    """Listen on a UDP port, in `family`, and connect whatever arrives to `target`."""
    service = Serve(target, config or Config())
    await service.start(host, port, family)
    return service

"""The far end of a tunnel: hands each stream, and each plain connection, to one TCP service."""

import asyncio
import logging
import os
from collections.abc import Callable
from typing import cast

from tcpnc_udp.aio.server import listen
from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.sockets.messages import explain
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.protocol.stream.multiplexer import VERSION
from tcpnc_udp.tunnel import tcp_dialer
from tcpnc_udp.tunnel.service import ServerService, Service
from tcpnc_udp.tunnel.session import Session
from tcpnc_udp.tunnel.splice import Splice
from tcpnc_udp.wire.frames import Reason
from tcpnc_udp.wire.handshake import OPTION_TUNNEL

INSTANCE_SIZE = 8  # random bytes by which `forward` knows that `serve` has restarted

logger = logging.getLogger("tcpnc_udp.tunnel")


class _Greeter(asyncio.Protocol):
    """Stands in until the transport, and so the peer's options, are known."""

    def __init__(self, choose: Callable[[Transport], asyncio.Protocol]) -> None:
        self._choose = choose

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        protocol = self._choose(cast(Transport, transport))
        transport.set_protocol(protocol)
        protocol.connection_made(transport)


class Serve(ServerService):
    def __init__(self, target: tuple[str, int], config: Config) -> None:
        super().__init__(config)
        self._target = target

    async def start(self, host: str | None, port: int, family: int) -> None:
        options = {OPTION_TUNNEL: bytes([VERSION]) + os.urandom(INSTANCE_SIZE), **introduce("serve")}
        self._server = await listen(
            lambda: _Greeter(self._protocol_for), host, port, config=self._config, family=family, options=options
        )

    def _protocol_for(self, transport: Transport) -> asyncio.Protocol:
        self._track(transport)
        if transport.connection.streams is None:
            return self._accept().link
        return Session(lambda _destination: self._accept())

    def _accept(self) -> Splice:
        splice = self._new_splice()
        splice.when_over.append(self._spawn(self._connect(splice)).cancel)
        return splice

    async def _connect(self, splice: Splice) -> None:
        try:
            async with asyncio.timeout(self._config.connect_timeout):
                sock = await tcp_dialer.dial(*self._target)
        except (OSError, ValueError) as error:
            logger.warning("cannot connect to TCP %s: %s", join_host_port(*self._target), explain(error))
            splice.reset(Reason.SERVICE_DOWN)
        else:
            await self._attach(sock, splice)


async def start_serve(
    host: str | None, port: int, *, target: tuple[str, int], config: Config | None = None, family: int = 0
) -> Service:
    """Listen on a UDP port, in `family`, and connect whatever arrives to `target`."""
    service = Serve(target, config or Config())
    await service.start(host, port, family)
    return service

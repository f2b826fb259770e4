"""Turns the datagrams that reach a server into connections, each with its transport and protocol."""

import asyncio
import logging
from collections.abc import Callable, Mapping

from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.sockets.endpoint import Endpoint
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.sockets.udp import Batches
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route

ProtocolFactory = Callable[[], asyncio.BaseProtocol]

logger = logging.getLogger("tcpnc_udp")


class Acceptor:
    def __init__(
        self, endpoint: Endpoint, protocol_factory: ProtocolFactory, config: Config, options: Mapping[int, bytes]
    ) -> None:
        self._endpoint, self._protocol_factory, self._config = endpoint, protocol_factory, config
        self._listener = Listener(config, options=options, on_stranger=self._on_stranger)
        self._warn = RareWarning(logger)
        endpoint.when_detached.append(self._listener.forget)

    def take(self, batches: Batches) -> None:
        endpoint, now = self._endpoint, monotonic()
        touched: dict[Transport, None] = {}
        for route, datagrams in batches.items():
            self._listener.accepting = not endpoint.released
            connections = self._listener.receive(datagrams, route, now)
            if answers := self._listener.poll_transmit(now):
                endpoint.send(answers)
            # Attach them all first: a protocol may close the server, and with it a socket that looks unused.
            accepted = []
            for connection in connections:
                if connection not in endpoint.transports:
                    accepted.append(endpoint.attach(connection))
                touched[endpoint.transports[connection]] = None
            for transport in accepted:
                self._start(transport)
        for transport in touched:
            transport.on_arrival(now)

    def _on_stranger(self, route: Route) -> None:
        why = "it has another key, or none" if self._config.key else "it has a key, and this end has none"
        self._warn("ignored a handshake from %s: %s", join_host_port(*route.peer[:2]), why)

    def _start(self, transport: Transport) -> None:
        if self._endpoint.released or transport.is_closing():
            transport.abort()
            return
        try:
            transport.start(transport.context.run(self._protocol_factory))
        except Exception as error:
            transport.fail(error, "Error while accepting a tcpnc_udp connection")

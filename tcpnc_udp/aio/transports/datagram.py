"""Joins a connection that carries datagrams to the event loop."""

import asyncio
from collections.abc import Callable
from typing import cast

from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.errors import ConfigError
from tcpnc_udp.protocol.statistics import DatagramStatistics
from tcpnc_udp.wire.datagrams import offer
from tcpnc_udp.wire.frames import Reason


def datagram_options(config: Config) -> dict[int, bytes]:
    """What an end that carries datagrams says in its handshakes."""
    if config.mode == "paper":
        raise ConfigError("the paper's mode carries streams only, not datagrams")
    return offer(config.latency)


class DatagramSession(asyncio.Protocol):
    """The protocol of one such connection. Its owner is called only for a peer that carries datagrams too."""

    transport: Transport

    def __init__(
        self,
        on_open: Callable[["DatagramSession"], object],
        on_datagrams: Callable[["DatagramSession", list[tuple[int, bytes]]], object],
        on_lost: Callable[["DatagramSession", Exception | None], object],
    ) -> None:
        self._on_open, self._on_datagrams, self._on_lost = on_open, on_datagrams, on_lost

    def send(self, flow: int, data: bytes, came_at: float | None = None) -> None:
        """It leaves in the loop's next turn, together with any others."""
        if not self.transport.is_closing():
            self._channel.send(flow, data, came_at or monotonic())
            self.transport.wake()

    @property
    def waiting(self) -> int:
        """About how many bytes wait at the door."""
        return self._channel.sender.door.size

    def statistics(self) -> DatagramStatistics:
        return self._channel.statistics()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        if (channel := self.transport.connection.datagrams) is None:
            self.transport.reset(Reason.WRONG_SERVICE)
            return
        self._channel = channel
        self.transport.on_turn, self.transport.on_peer_closed = self._deliver, self._on_peer_closed
        self._on_open(self)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.transport.connection.datagrams:
            self._on_lost(self, exc)

    def _deliver(self) -> None:
        if (datagrams := self._channel.take()) and not self.transport.is_closing():
            self._on_datagrams(self, datagrams)

    def _on_peer_closed(self) -> None:
        self._channel.receiver.flush()
        self._deliver()
        self.transport.close()

"""A UDP socket on the event loop, and the connections that use it."""

import asyncio
import logging
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from contextvars import copy_context

from tcpnc_udp.aio.clock import monotonic
from tcpnc_udp.aio.shutdown import ShutdownHook
from tcpnc_udp.aio.timer import Timer
from tcpnc_udp.aio.transport import Transport
from tcpnc_udp.aio.udp import Batches, UdpSocket
from tcpnc_udp.config import Emulation
from tcpnc_udp.emulation.link import IPV4_UDP_HEADERS, IPV6_UDP_HEADERS, Link
from tcpnc_udp.emulation.wrapper import EmulatedSender
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Route, Transmit

LINGER = 10.0  # seconds without progress after which a program that is ending gives up on its last bytes

logger = logging.getLogger("tcpnc_udp")


class Endpoint(ABC):
    """The socket closes once it is released, has no connection left, and the emulated link is empty."""

    def __init__(self, udp: UdpSocket, emulation: Emulation | None) -> None:
        self.udp = udp
        self.transports: dict[Connection, Transport] = {}
        self.closed = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._context = copy_context()
        self._released = False
        self._emulated: EmulatedSender[Route] | None = None
        if emulation is not None:
            overhead = IPV6_UDP_HEADERS if udp.family == socket.AF_INET6 else IPV4_UDP_HEADERS
            self._emulated = EmulatedSender(Link(emulation, overhead=overhead), udp.send)
        self._emulation_timer = Timer(self._flush_emulated)
        self._loop.add_reader(udp.raw.fileno(), self.read)
        self._shutdown_hook = ShutdownHook(self._linger)

    @abstractmethod
    def _take(self, batches: Batches) -> None:
        """Hand what has arrived to the protocol."""

    def read(self) -> None:
        if not self.closed.is_set() and (batches := self.udp.receive()):
            self._take(batches)

    def send(self, transmits: Iterable[Transmit]) -> None:
        if self._emulated is None:
            for route, datagrams in transmits:
                self.udp.send(route, datagrams)
            return
        now = monotonic()
        for route, datagrams in transmits:
            self._emulated.send(route, datagrams, now)
        self._flush_emulated()

    def _flush_emulated(self) -> None:
        assert self._emulated is not None
        self._emulated.flush(monotonic())
        if (deadline := self._emulated.deadline()) is not None:
            self._emulation_timer.at(deadline)
        else:
            self._close_if_unused()

    def attach(self, connection: Connection) -> Transport:
        transport = self.transports[connection] = Transport(connection, self, self._context.copy())
        return transport

    def detach(self, connection: Connection) -> None:
        del self.transports[connection]
        self._close_if_unused()

    def release(self) -> None:
        """Take no new connection."""
        self._released = True
        self._close_if_unused()

    def _close_if_unused(self) -> None:
        if self._released and not self.transports and (self._emulated is None or self._emulated.deadline() is None):
            self._close()

    def _close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self._shutdown_hook.cancel()
            self._emulation_timer.close()
            self._loop.remove_reader(self.udp.raw.fileno())
            self.udp.raw.close()

    async def _linger(self) -> None:
        """The loop is ending: deliver the streams that are whole, and reset the others."""
        await asyncio.sleep(0)  # the program's own generators are being closed too, and may close connections
        self.release()
        transports = list(self.transports.values())
        for transport in transports:
            transport.abandon()
        outstanding = None
        while not self.closed.is_set() and outstanding != (outstanding := sum(t.unacknowledged for t in transports)):
            with suppress(TimeoutError):
                async with asyncio.timeout(LINGER):
                    await self.closed.wait()
        for transport in list(self.transports.values()):
            if transport.unacknowledged:
                logger.warning("%r was reset at exit with %d bytes unacknowledged", transport, transport.unacknowledged)
            transport.abort()
        self._close()

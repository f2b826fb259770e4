"""UDP sockets on the event loop, and the connections that use them."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace

from tcpnc_udp.aio.sockets.emulator import Emulator
from tcpnc_udp.aio.sockets.udp import Batches, UdpSocket
from tcpnc_udp.aio.timing.alarm import Alarm
from tcpnc_udp.aio.timing.shutdown import ShutdownHook
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Route, Transmit

LINGER = 10.0  # seconds without progress after which a program that is ending gives up on its last bytes
NEVER_FRAGMENTED = 1200  # bytes of UDP payload that fit within IPv6's least MTU

logger = logging.getLogger("tcpnc_udp")


def unfragmented(config: Config, sockets: Iterable[UdpSocket]) -> Config:
    """Where fragments cannot be forbidden, every probe for a larger size would pass. None is then sent."""
    if any(udp.may_fragment for udp in sockets):
        return replace(config, max_datagram=min(config.max_datagram, NEVER_FRAGMENTED))
    return config


class Endpoint(ABC):
    """The sockets close once it is released, has no connection left, and the emulated links are empty."""

    transport_class = Transport

    def __init__(self, config: Config) -> None:
        self.sockets: list[UdpSocket] = []
        self.transports: dict[Connection, Transport] = {}
        self.when_detached: list[Callable[[Connection], None]] = []
        self.closed = asyncio.Event()
        self.alarm = Alarm.acquire()
        self._loop = asyncio.get_running_loop()
        self._context = copy_context()
        self.released = False
        emulated = config.emulate or config.emulate_via
        self._emulator = Emulator(config, self._link_name, self._close_if_unused) if emulated else None
        self._shutdown_hook = ShutdownHook(self._linger)

    @abstractmethod
    def _take(self, batches: Batches) -> None:
        """Hand what has arrived to the protocol."""

    def _link_name(self, route: Route) -> str:
        """Routes with the same name share an emulated link."""
        return ""

    def _flush(self) -> bool:
        """There is nothing more to send. Says whether all has left; if not, `_close_if_unused` must follow."""
        return self._emulator is None or self._emulator.empty

    def add(self, udp: UdpSocket) -> None:
        self.sockets.append(udp)
        self._loop.add_reader(udp.raw.fileno(), self._read, udp)

    def remove(self, udp: UdpSocket) -> None:
        self.sockets.remove(udp)
        self._loop.remove_reader(udp.raw.fileno())
        udp.close()

    def read_all(self) -> None:
        for udp in list(self.sockets):
            self._read(udp)

    def _read(self, udp: UdpSocket) -> None:
        if udp in self.sockets and (batches := udp.receive()):
            self._take(batches)

    def send(self, transmits: Iterable[Transmit]) -> None:
        if self._emulator is not None:
            self._emulator.send(transmits)
            return
        for route, datagrams in transmits:
            route.local.udp.send(route, datagrams)

    def attach(self, connection: Connection) -> Transport:
        transport = self.transports[connection] = self.transport_class(connection, self, self._context.copy())
        return transport

    def detach(self, connection: Connection) -> None:
        del self.transports[connection]
        for callback in self.when_detached:
            callback(connection)
        self._close_if_unused()

    def release(self) -> None:
        """Take no new connection."""
        self.released = True
        self._close_if_unused()

    def outlast_shutdown(self) -> None:
        self._shutdown_hook.cancel()

    def _close_if_unused(self) -> None:
        if self.released and not self.transports and self._flush():
            self._close()

    def _close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self._shutdown_hook.cancel()
            self.alarm.release()
            if self._emulator is not None:
                self._emulator.close()
            for udp in list(self.sockets):
                self.remove(udp)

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

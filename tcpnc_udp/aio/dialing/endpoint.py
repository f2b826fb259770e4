"""The sockets of one client connection, and the handshakes that are under way on them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from tcpnc_udp.aio.dialing.strays import Strays
from tcpnc_udp.aio.links.vias import Binding
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.aio.sockets.endpoint import Endpoint
from tcpnc_udp.aio.sockets.udp import Batches, Local, UdpSocket
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.timer import Timer
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Route, Transmit, Via


class Handshake(Protocol):
    error: OSError | None

    def deadline(self) -> float: ...
    def poll_transmit(self, now: float) -> list[Transmit]: ...
    def receive(self, datagram: bytes, now: float, source: Route | None = None) -> Any: ...


@dataclass(eq=False)
class Attempt:
    """`on_end` gets the attempt and what its handshake gave, which is false if that has failed."""

    handshake: Handshake
    via: Via
    route: Route
    on_end: Callable[["Attempt", Any], None]


class DialingEndpoint(Endpoint):
    """The server accepts only on the first packet after a handshake, and none is sent before `attach`."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.attempts: list[Attempt] = []
        self.on_turn: Callable[[], None] = lambda: None  # after each sending
        self.on_detach: Callable[[], None] = lambda: None
        self._timer = Timer(self._send_handshakes)
        self._strays = Strays(self._take)

    def route(self, via: Via, binding: Binding, remote: Address) -> Route:
        """From a new socket, unless the port is fixed and this endpoint has it already."""
        address, interface = binding
        for udp in self.sockets if address.port else ():
            if (udp.family, udp.address[:2]) == (address.family, address.sockaddr[:2]):
                if udp.interface == interface:
                    return Route(remote.sockaddr, Local(udp))
                self._strays.release(udp)  # the address is on another interface too, or has moved there
        try:
            # An IPv6 socket would otherwise take a fixed port from IPv4 as well.
            udp = UdpSocket(*address, interface=interface, name=via.name, one_family=not remote.is_mapped)
        except OSError as error:
            place = f"{address} on {via.name}" if interface else address
            raise OSError(error.errno, f"cannot bind to {place}: {error.strerror}") from None
        self.add(udp)
        self._strays.catch_for(udp)
        return Route(remote.sockaddr, Local(udp))

    def remove(self, udp: UdpSocket) -> None:
        self._strays.release(udp)
        super().remove(udp)

    def read_all(self) -> None:
        super().read_all()
        for udp in list(self.sockets):
            self._strays.read(udp)

    def begin(self, attempt: Attempt) -> None:
        self.attempts.append(attempt)
        self._timer.soon()

    def cancel(self, attempts: Iterable[Attempt]) -> None:
        cancelled = set(attempts)
        self.attempts = [attempt for attempt in self.attempts if attempt not in cancelled]

    def close_spare_sockets(self) -> None:
        routes = [attempt.route for attempt in self.attempts]
        routes += [route for connection in self.transports for route in connection.routes]
        for udp in set(self.sockets).difference(route.local.udp for route in routes):
            self.remove(udp)

    def send(self, transmits: Iterable[Transmit]) -> None:
        super().send(transmits)
        self.on_turn()

    def detach(self, connection: Connection) -> None:
        self.on_detach()
        self.attempts = []
        super().detach(connection)

    def _link_name(self, route: Route) -> str:
        return str(route.local.udp.name)

    def _send_handshakes(self) -> None:
        for attempt in list(self.attempts):
            self.send(attempt.handshake.poll_transmit(monotonic()))
            if attempt.handshake.error:
                self._end(attempt, None)
        if self.attempts:
            self._timer.at(min(attempt.handshake.deadline() for attempt in self.attempts))

    def _take(self, batches: Batches) -> None:
        # The source is ignored: packets are authenticated, and a server that cannot tell which of
        # its addresses was dialled may answer from another.
        now = monotonic()
        for route, datagrams in batches.items():
            for attempt in tuple(self.attempts):
                if attempt.route.local == route.local:
                    self._take_answers(attempt, datagrams, route, now)
            for connection in self.transports:
                connection.receive(datagrams, route, now)
        for transport in list(self.transports.values()):
            transport.on_arrival(now)

    def _take_answers(self, attempt: Attempt, datagrams: list[bytes], source: Route, now: float) -> None:
        for datagram in datagrams:
            if (result := attempt.handshake.receive(datagram, now, source)) or attempt.handshake.error:
                self._end(attempt, result)
                return

    def _end(self, attempt: Attempt, result: object) -> None:
        if attempt in self.attempts:
            self.attempts.remove(attempt)
            attempt.on_end(attempt, result)

    def _close(self) -> None:
        self.attempts = []
        self._timer.close()
        super()._close()

"""One connection over several modelled links, and a sweep that sets it against the best of them alone."""

import math
import random
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from tcpnc_udp.config import Config
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.network import Application, Host, Network, idle
from tcpnc_udp.lab.simulation.testbed import Direction
from tcpnc_udp.lab.simulation.traffic import Bulk
from tcpnc_udp.protocol.dialer import NO_OPTIONS, Dialer, Joiner
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route, Transmit, Via


class Way(NamedTuple):
    forward: Link
    backward: Link
    backup: bool = False


class _End(Host):
    """A route's `local` is the number of its way, which travels as the first byte of each arrival."""

    other: "_End"

    def __init__(self, network: Network, links: Sequence[Link], application: Application) -> None:
        super().__init__(network, self.deliver, _route(0), application)
        self._links = links

    def _transmit(self, transmits: list[Transmit]) -> None:
        for route, datagrams in transmits:
            arrive = partial(self.other.arrive, route.local)
            for datagram in datagrams:
                self._network.carry([self._links[route.local]], arrive, datagram)

    def arrive(self, way: int, datagram: bytes) -> None:
        self.deliver(bytes([way]) + datagram)

    def _take_in(self, datagrams: list[bytes], now: float) -> list[Transmit]:
        by_way: dict[int, list[bytes]] = {}
        for datagram in datagrams:
            by_way.setdefault(datagram[0], []).append(datagram[1:])
        for way, batch in by_way.items():
            self._receive(way, batch, now)
        return self._handshakes(now)

    def _receive(self, way: int, datagrams: list[bytes], now: float) -> None:
        raise NotImplementedError

    def _handshakes(self, now: float) -> list[Transmit]:
        raise NotImplementedError


class _Client(_End):
    def dial(self, config: Config, vias: list[Via], options: Mapping[int, bytes]) -> None:
        entropy, self._vias = self._network.random.randbytes, vias
        self._dialer = Dialer(config, _route(0), self._network.now, options=options, via=vias[0], entropy=entropy)
        self._joiners: dict[int, Joiner] = {}
        self.wake()

    def _receive(self, way: int, datagrams: list[bytes], now: float) -> None:
        for datagram in datagrams:
            if not self.connection:
                self.connection = self._dialer.receive(datagram, now)
            elif way in self._joiners and self._joiners[way].receive(datagram, now):
                del self._joiners[way]
        if self.connection:
            self.connection.receive(datagrams, _route(way), now)

    def _handshakes(self, now: float) -> list[Transmit]:
        if connection := self.connection:
            self._joiners = {
                via.slot: self._joiners.get(via.slot) or Joiner(connection, via, _route(via.slot), now)
                for via in self._vias
                if connection.wants_path(via.slot)
            }
        transmits = []
        for attempts in self._joiners.values() if connection else [self._dialer]:
            transmits += attempts.poll_transmit(now)
            if not attempts.error:
                self._set_timer(attempts.deadline())
        return transmits


class _Server(_End):
    listener: Listener

    def _receive(self, way: int, datagrams: list[bytes], now: float) -> None:
        for connection in self.listener.receive(datagrams, _route(way), now):
            self.connection = connection

    def _handshakes(self, now: float) -> list[Transmit]:
        return self.listener.poll_transmit(now)


class BondedFlow:
    """A client that dials at once on the first way, and then keeps a path on each."""

    def __init__(
        self,
        network: Network,
        ways: Sequence[Way],
        config: Config,
        *,
        client: Application = idle,
        server: Application = idle,
        options: Mapping[int, bytes] = NO_OPTIONS,
    ) -> None:
        self.client = _Client(network, [way.forward for way in ways], client)
        self.server = _Server(network, [way.backward for way in ways], server)
        self.client.other, self.server.other = self.server, self.client
        self.server.listener = Listener(config, options=options, entropy=network.random.randbytes)
        self.client.dial(config, [Via(slot, f"link{slot}", way.backup) for slot, way in enumerate(ways)], options)


def _route(way: int) -> Route:
    return Route((f"way{way}", 1), way)


def ways_of(links: Sequence[Direction], seed: int) -> list[Way]:
    seeds = range(16 * seed, 16 * seed + 2 * len(links), 2)
    return [Way(Link(link.emulation(n)), Link(link.emulation(n + 1))) for link, n in zip(links, seeds, strict=True)]


def goodput(ways: Sequence[Way], seconds: float, seed: int) -> float:
    """Bytes a second over the last three quarters of a bulk transfer."""
    network, reader = Network(seed, timer_tick=0.001, wake_delay=0.0001), Bulk()
    BondedFlow(network, ways, Config(), client=Bulk(sending=True), server=reader)
    network.run_until(seconds / 4)
    before = reader.received
    network.run_until(seconds)
    return (reader.received - before) / (seconds * 3 / 4)


def random_links(seed: int) -> list[Direction]:
    """Two or three links of 0.3 to 30 Mbit/s and 10 to 600 ms. A quarter lose nothing, and the rest up to 25%."""
    draw = random.Random(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(draw.uniform(math.log(low), math.log(high)))

    def link() -> Direction:
        loss, burst = 0 if draw.random() < 0.25 else log_uniform(0.002, 0.25), draw.choice((1, 4))
        return Direction(log_uniform(0.3, 30), log_uniform(0.01, 0.6), loss, burst, log_uniform(0.25, 4))

    return [link() for _ in range(draw.choice((2, 3)))]


def against_best_single(links: Sequence[Direction], seed: int) -> tuple[float, float]:
    """The goodput of all the links together, as a share of the widest one's alone and of their capacity."""
    ways, widest = ways_of(links, seed), max(range(len(links)), key=lambda number: links[number].capacity)
    seconds = max(8, 60 * max(link.rtt for link in links), 2000 * PACKET / links[widest].capacity)
    together = goodput(ways, seconds, seed)
    alone = goodput([ways_of(links, seed)[widest]], seconds, seed)
    return together / alone, together / sum(link.capacity for link in links)

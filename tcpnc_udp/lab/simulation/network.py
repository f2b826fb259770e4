"""Real connections over modelled links, on a virtual clock. The same seed gives the same run."""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Sequence
from functools import partial

from tcpnc_udp.config import Config
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.machine import Machine
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.dialer import Dialer
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route, Transmit

Deliver = Callable[[bytes], None]
Application = Callable[[Connection, float], None]  # reads and writes, each time its host wakes


class Network:
    """A clock and its events.

    `timer_tick` and `wake_delay` imitate an event loop: timers fire on a grid, unless they are shorter than
    `fine_timers`, and a host takes that long to notice a datagram, so that those which follow closely arrive as
    one batch.
    """

    def __init__(self, seed: int = 0, *, timer_tick: float = 0, wake_delay: float = 0, fine_timers: float = 0) -> None:
        self.now = 0.0
        self.random = random.Random(seed)
        self.timer_tick, self.wake_delay, self.fine_timers = timer_tick, wake_delay, fine_timers
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def call_at(self, when: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (when, next(self._order), action))

    def run_until(self, end: float, done: Callable[[], bool] | None = None) -> None:
        """Run to that time, or only until `done` holds."""
        events = self._events
        while events and events[0][0] <= end:
            if done and done():
                return
            when, _, action = heapq.heappop(events)
            self.now = max(self.now, when)
            action()
        if not (done and done()):
            self.now = end

    def carry(self, links: Sequence[Link], deliver: Deliver, datagram: bytes) -> None:
        """Send a datagram over one link after another."""
        onward = deliver if len(links) == 1 else partial(self.carry, links[1:], deliver)
        for when, copy in links[0].send(datagram, self.now):
            self.call_at(when, partial(onward, copy))


class Host:
    """Drives one end of a connection, as the asyncio layer would."""

    def __init__(self, network: Network, send: Deliver, peer: Route, application: Application) -> None:
        self.connection: Connection | None = None
        self.application = application
        self.machine = Machine()
        self._network, self._send, self._peer = network, send, peer
        self._inbox: list[bytes] = []
        self._wake_at = math.inf

    def deliver(self, datagram: bytes) -> None:
        self._inbox.append(datagram)
        if self._network.wake_delay:
            self._wake_by(self._network.now + self._network.wake_delay)
        else:
            self.wake()

    def wake(self) -> None:
        """Call it after using the connection from outside the application."""
        if (runs_at := self.machine.runs_at(self._network.now)) > self._network.now:
            self._wake_by(runs_at)
            return
        now, inbox, self._inbox = self.machine.clock(self._network.now), self._inbox, []
        self._transmit(self._take_in(inbox, now))
        if connection := self.connection:
            self.application(connection, self._network.now)
            self._transmit(connection.poll_transmit(now))
            if (deadline := connection.deadline()) is not None:
                self._set_timer(deadline)

    def _take_in(self, datagrams: list[bytes], now: float) -> list[Transmit]:
        raise NotImplementedError

    def _transmit(self, transmits: list[Transmit]) -> None:
        for _, datagrams in transmits:
            for datagram in datagrams:
                self._send(datagram)

    def _set_timer(self, deadline: float) -> None:
        network = self._network
        now, tick, deadline = network.now, network.timer_tick, self.machine.when(deadline)
        if deadline <= now:
            self._wake_by(now + 1e-6)
        elif deadline - now < network.fine_timers:
            self._wake_by(deadline + network.wake_delay)
        else:
            self._wake_by(max(deadline, math.ceil(deadline / tick) * tick) if tick else deadline)

    def _wake_by(self, when: float) -> None:
        if when < self._wake_at:
            self._wake_at = when
            self._network.call_at(when, partial(self._on_timer, when))

    def _on_timer(self, when: float) -> None:
        if when == self._wake_at:
            self._wake_at = math.inf
            self.wake()


class Client(Host):
    dialer: Dialer | None = None

    def dial(self, config: Config) -> None:
        self.dialer = Dialer(
            config, self._peer, self.machine.clock(self._network.now), entropy=self._network.random.randbytes
        )
        self.wake()

    def _take_in(self, datagrams: list[bytes], now: float) -> list[Transmit]:
        while datagrams and self.dialer and not self.connection:
            self.connection = self.dialer.receive(datagrams.pop(0), now)
        if self.connection and datagrams:
            self.connection.receive(datagrams, self._peer, now)
        if self.connection or not self.dialer:
            return []
        transmits = self.dialer.poll_transmit(now)
        if not self.dialer.error:
            self._set_timer(self.dialer.deadline())
        return transmits


class Server(Host):
    def listen(self, config: Config) -> None:
        self.listener = Listener(config, entropy=self._network.random.randbytes)

    def _take_in(self, datagrams: list[bytes], now: float) -> list[Transmit]:
        for connection in self.listener.receive(datagrams, self._peer, now) if datagrams else ():
            self.connection = connection
        return self.listener.poll_transmit(now)


def idle(connection: Connection, now: float) -> None:
    """An application that neither reads nor writes."""


class Flow:
    """A client that dials a server at `start`. Flows that are given the same links share them."""

    def __init__(
        self,
        network: Network,
        forward: Sequence[Link],
        backward: Sequence[Link],
        config: Config,
        *,
        client: Application = idle,
        server: Application = idle,
        start: float = 0,
    ) -> None:
        to_server = partial(network.carry, forward, lambda datagram: self.server.deliver(datagram))
        self.client = Client(network, to_server, Route(("server", 1)), client)
        self.server: Server = Server(
            network, partial(network.carry, backward, self.client.deliver), Route(("client", 1)), server
        )
        self.server.listen(config)
        network.call_at(start, partial(self.client.dial, config))

"""A live feed of datagrams over modelled links: frames at a steady rate, each a burst."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from tcpnc_udp.config import Config
from tcpnc_udp.lab.simulation.bonding import BondedFlow, Way
from tcpnc_udp.lab.simulation.network import Host, Network
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.wire.datagrams import offer

_NUMBER = struct.Struct("!I")


class Outcome(NamedTuple):
    missed: float  # the share of the datagrams that were not delivered
    median: float  # seconds from sending to delivery
    longest: float
    wire_per_byte: float  # on the forward links, headers included


class Feed:
    """It connects at once. `play` sends, and checks that what arrives is unchanged and in order."""

    def __init__(self, ways: Sequence[Way], config: Config, seed: int = 0, *, backwards: bool = False) -> None:
        self.network = Network(seed, timer_tick=0.001, wake_delay=0.0001, fine_timers=0.0009)
        self.sent_at: list[float] = []
        self.delays: dict[int, float] = {}  # by the datagram's number
        self._links = [way.backward if backwards else way.forward for way in ways]
        self._newest = -1
        flow = BondedFlow(
            self.network, ways, config, client=self._read, server=self._read, options=offer(config.latency)
        )
        self.source: Host = flow.server if backwards else flow.client
        self.sink: Host = flow.client if backwards else flow.server
        self.network.run_until(config.connect_timeout, lambda: flow.server.connection is not None)

    def play(self, mbit: float, seconds: float, *, size: int = 1316, frames_a_second: float = 30) -> range:
        """Gives the numbers of the datagrams that it sent."""
        network, first, began = self.network, len(self.sent_at), self.network.now
        assert self.source.connection and self.source.connection.datagrams
        for frame in range(1, round(seconds * frames_a_second) + 1):
            while len(self.sent_at) - first < round(frame * mbit * 125_000 / frames_a_second / size):
                datagram = _NUMBER.pack(len(self.sent_at)).ljust(size, b"%c" % (len(self.sent_at) % 251))
                self.source.connection.datagrams.send(0, datagram, network.now)
                self.sent_at.append(network.now)
            self.source.wake()
            network.run_until(began + frame / frames_a_second)
        return range(first, len(self.sent_at))

    def measure(self, mbit: float, seconds: float, *, size: int = 1316, frames_a_second: float = 30) -> Outcome:
        before = sum(link.bytes for link in self._links)
        numbers = self.play(mbit, seconds, size=size, frames_a_second=frames_a_second)
        wire = sum(link.bytes for link in self._links) - before
        self.network.run_until(self.network.now + 2)
        delays = sorted(self.delays[number] for number in numbers if number in self.delays)
        median, longest = (delays[len(delays) // 2], delays[-1]) if delays else (float("inf"),) * 2
        return Outcome(1 - len(delays) / len(numbers), median, longest, wire / (len(numbers) * size))

    def _read(self, connection: Connection, now: float) -> None:
        assert connection.datagrams
        for _, datagram in connection.datagrams.take():
            (number,) = _NUMBER.unpack_from(datagram)
            if number <= self._newest or datagram[_NUMBER.size :].strip(b"%c" % (number % 251)):
                raise AssertionError(f"datagram {number} was changed, repeated or out of order")
            self._newest, self.delays[number] = number, now - self.sent_at[number]

"""Two ends that carry datagrams over modelled links, on the virtual clock."""

from collections import defaultdict
from dataclasses import replace

from tcpnc_udp.config import Config, parse_emulation
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.bonding import BondedFlow, Way
from tcpnc_udp.lab.simulation.network import Network
from tcpnc_udp.wire.datagrams import offer


def way(phrase, seed=0):
    emulation = parse_emulation(phrase)
    return Way(*(Link(replace(emulation, seed=2 * seed + side), start=0) for side in (0, 1)))


class Ends:
    def __init__(self, ways, seed=0, **settings):
        self.network, config = Network(seed, timer_tick=0.001), Config(**settings)
        self.received = defaultdict(list)  # by connection and flow: when, and what
        self._turns = 0
        flow = BondedFlow(
            self.network, ways, config, client=self._read, server=self._read, options=offer(config.latency)
        )
        self.client, self.server = flow.client, flow.server
        self.network.run_until(config.connect_timeout, lambda: self.server.connection is not None)

    def send(self, end, flow, data):
        end.connection.datagrams.send(flow, data, self.network.now)
        end.wake()

    def run(self, seconds):
        self._turns = 0
        self.network.run_until(self.network.now + seconds)
        assert self._turns < 2000 + 20_000 * seconds, "a deadline spins"

    def got(self, end, flow):
        return [data for _, data in self.received[end.connection, flow]]

    def figures(self, end):
        return end.connection.statistics().datagrams

    def _read(self, connection, now):
        self._turns += 1
        for flow, data in connection.datagrams.take():
            self.received[connection, flow].append((now, data))

"""The paper's network: four hops in tandem, which all flows share.

Every packet takes 1,000 bytes on a link, headers included. The paper counts all of them as throughput, and an
application gets only the payload, so one run gives both figures.
"""

import math
from typing import Literal, NamedTuple

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.control.units import IP_OVERHEAD
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.paper.deliveries import Deliveries
from tcpnc_udp.lab.paper.tcp import TcpFlow
from tcpnc_udp.lab.simulation.network import Flow, Network
from tcpnc_udp.lab.simulation.traffic import Bulk
from tcpnc_udp.protocol.connection import Connection

HOPS = 4
LINK_MBIT = 1.0
LINK_DELAY = 0.1
BUFFER = 200
PACKET_BYTES = 1000
FIRST_START = 0.5
PATIENCE = 3600.0  # the paper's connections never give up, and nothing cuts their back-off short
WARM_UP = 100.0  # Vegas opens its window by one packet in each round trip, so it takes about this long

Protocol = Literal["tcp", "paper", "adaptive"]


def arrival_chance(loss: float) -> float:
    return (1 - loss) ** HOPS


def fair_share(loss: float) -> float:
    """Each of two flows' part of the capacity, in Mbit/s."""
    return LINK_MBIT * arrival_chance(loss) / 2


def mbit(packets_a_second: float, size: int = PACKET_BYTES) -> float:
    return packets_a_second * size * 8e-6


class ProductFlow:
    """A real connection, whose reader checks every byte."""

    def __init__(self, tandem: "Tandem", config: Config, start: float) -> None:
        self.deliveries = Deliveries(0)
        self._writer, self._reader = Bulk(sending=True), Bulk()
        self._woke_at = start
        links = tandem.forward, tandem.backward
        self.hosts = Flow(tandem.network, *links, config, client=self._write, server=self._read, start=start)

    @property
    def timeouts(self) -> int:
        connection = self.hosts.client.connection
        return connection.scheduler.timeouts if connection else 0

    def _write(self, connection: Connection, now: float) -> None:
        if connection.error:
            raise connection.error
        # A host sends after its application has run, so what is new left when it last woke.
        self.deliveries.on_sent(connection.sender.encoder.end, self._woke_at)
        self.deliveries.payload_bytes, self._woke_at = connection.paths.main.payload_size, now
        self._writer(connection, now)

    def _read(self, connection: Connection, now: float) -> None:
        self._reader(connection, now)
        if sending := self.hosts.client.connection:
            self.deliveries.on_sent(sending.sender.encoder.end, self._woke_at)
            self.deliveries.on_seen(connection.receiver.decoder.seen, now)
            self.deliveries.on_delivered(self._reader.received // sending.paths.main.payload_size, now)


class Figures(NamedTuple):
    """Rates are in Mbit/s for one flow. Delays are in seconds, from first transmission to delivery."""

    seen_mbit: float  # what TCP takes for throughput
    mbit: float  # delivered in order
    payload_mbit: float
    first_flow_mbit: float
    second_flow_mbit: float
    median_delay: float
    p99_delay: float
    timeouts: int


class Tandem:
    def __init__(self, loss: float, seed: int) -> None:
        self.network = Network(seed)
        self.forward = [self._link(loss) for _ in range(HOPS)]
        self.backward = [self._link(loss) for _ in range(HOPS)]
        self.flows: list[TcpFlow | ProductFlow] = []

    def add_flow(self, protocol: Protocol, redundancy: float | None = None, start: float = FIRST_START) -> None:
        if protocol == "tcp":
            self.flows.append(TcpFlow(self.network, self.forward, self.backward, PACKET_BYTES, start))
            return
        config = Config(
            mode=protocol,
            redundancy=redundancy,
            max_datagram=PACKET_BYTES - IP_OVERHEAD,
            idle_timeout=PATIENCE,
            connect_timeout=PATIENCE,
        )
        self.flows.append(ProductFlow(self, config, start))

    def measure(self, seconds: float) -> Figures:
        """Run two flows until that time."""
        self.network.run_until(seconds)
        warm_up = min(WARM_UP, seconds / 2)
        logs = [flow.deliveries for flow in self.flows]
        first, second = (log.rate(warm_up, seconds) for log in logs)
        delays = sorted(delay for log in logs for delay in log.delays(warm_up, seconds)) or [math.nan]
        return Figures(
            seen_mbit=mbit(sum(log.seen_rate(warm_up, seconds) for log in logs) / 2),
            mbit=mbit((first + second) / 2),
            payload_mbit=(mbit(first, logs[0].payload_bytes) + mbit(second, logs[1].payload_bytes)) / 2,
            first_flow_mbit=mbit(first),
            second_flow_mbit=mbit(second),
            median_delay=delays[len(delays) // 2],
            p99_delay=delays[len(delays) * 99 // 100],
            timeouts=sum(flow.timeouts for flow in self.flows),
        )

    def _link(self, loss: float) -> Link:
        seed = self.network.random.getrandbits(64)
        return Link(Emulation(loss=loss, delay=LINK_DELAY, rate=LINK_MBIT * 1e6, queue=BUFFER, seed=seed))


def compete(protocol: Protocol, loss: float, redundancy: float | None, seconds: float, seed: int) -> Figures:
    """Two like flows that start together."""
    tandem = Tandem(loss, seed)
    for _ in range(2):
        tandem.add_flow(protocol, redundancy)
    return tandem.measure(seconds)

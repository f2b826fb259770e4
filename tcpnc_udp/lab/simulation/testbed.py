"""One link that flows share, and the figures of a transfer over it."""

from dataclasses import dataclass

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.network import Flow, Network
from tcpnc_udp.lab.simulation.traffic import Bulk
from tcpnc_udp.lab.simulation.wander import wandering_delays, wandering_trace

MIN_QUEUE = 4  # packets


@dataclass(frozen=True)
class Direction:
    mbit: float
    rtt: float
    loss: float = 0
    burst: float = 1
    queue_bdp: float = 1
    rate_spread: float = 0  # how far the rate wanders: the standard deviation of its logarithm
    delay_spread: float = 0  # seconds by which the delay wanders

    @property
    def capacity(self) -> float:
        """The bytes a second that can arrive, headers included."""
        return self.mbit * 125_000 * (1 - self.loss)

    @property
    def queue(self) -> int:
        return max(MIN_QUEUE, round(self.queue_bdp * self.mbit * 125_000 * self.rtt / PACKET))

    def emulation(self, seed: int) -> Emulation:
        trace = wandering_trace(self.mbit, self.rate_spread, seed) if self.rate_spread else None
        rate, delay = None if trace else self.mbit * 1e6, self.rtt / 2
        return Emulation(
            loss=self.loss, burst=self.burst, delay=delay, rate=rate, trace=trace, queue=self.queue, seed=seed
        )

    def link(self, seed: int) -> Link:
        delays = wandering_delays(self.rtt / 2, self.delay_spread, seed) if self.delay_spread else ()
        return Link(self.emulation(seed), delays=delays)


@dataclass(frozen=True)
class Outcome:
    of_capacity: float
    overflow: float
    queue_seconds: float  # the mean wait at the bottleneck
    longest_gap: float  # seconds between two deliveries to the reader
    queue_p95: float = 0.0


class Testbed:
    """Its hosts' timers are as coarse as an event loop's."""

    __test__ = False

    def __init__(self, forward: Direction | Link, backward: Direction | Link, seed: int) -> None:
        self.network = Network(seed, timer_tick=0.001, wake_delay=0.0001, fine_timers=0.0009)
        self.forward = forward if isinstance(forward, Link) else forward.link(2 * seed)
        self.backward = backward if isinstance(backward, Link) else backward.link(2 * seed + 1)
        self.flows: list[Flow] = []

    def add_flow(self, start: float = 0, *, both_ways: bool = False, config: Config | None = None) -> tuple[Bulk, Bulk]:
        """Start a bulk transfer. Gives the applications that read the forward and the backward stream."""
        client, server = Bulk(sending=True), Bulk(sending=both_ways)
        links = [self.forward], [self.backward]
        self.flows.append(Flow(self.network, *links, config or Config(), client=client, server=server, start=start))
        return server, client

    def rates(self, readers: list[Bulk], seconds: float) -> list[float]:
        """Run for that long, and give the bytes a second that each reader got."""
        before = [reader.received for reader in readers]
        self.network.run_until(self.network.now + seconds)
        return [(reader.received - start) / seconds for reader, start in zip(readers, before, strict=True)]

    def measure(self, reader: Bulk, seconds: float) -> Outcome:
        """Run for that long, and give the forward link's figures for that time."""
        link, began = self.forward, self.network.now
        packets, overflowed, queued, lost = link.packets, link.overflowed, link.queue_seconds, link.lost
        link.take_wait_p95()
        reader.longest_gap = 0.0
        (rate,) = self.rates([reader], seconds)
        packets, overflowed = max(link.packets - packets, 1), link.overflowed - overflowed
        entered = max(packets - overflowed, 1)
        # Long bursts make the loss that a run meets stray from the nominal rate.
        capacity = link.offered_bytes(began, began + seconds) / seconds * (1 - (link.lost - lost) / entered)
        waited = (link.queue_seconds - queued) / entered
        return Outcome(rate / max(capacity, 1), overflowed / packets, waited, reader.longest_gap, link.take_wait_p95())

"""The paper's ideal case: a chain of erasure links in slotted time, with instant feedback from sink to source.

In each slot, in this order: a packet may arrive at the source; every node transmits from what it held before
any of those transmissions; they are received; the source drops what the sink has seen; the queues are sampled.
"""

import random
from collections.abc import Sequence

from tcpnc_udp.coding.decoder import Decoder
from tcpnc_udp.coding.encoder import Encoder
from tcpnc_udp.coding.recoder import Combination, Recoder
from tcpnc_udp.coding.symbols import coefficients, cut

PAYLOAD_BYTES = 16


def theorem_queues(rate: float, links: Sequence[float]) -> list[float]:
    """The paper's expected queue at each node but the sink. A link is its chance of delivering, mu."""
    waiting = [rate / mu * (1 - mu) / (1 - rate / mu) for mu in links]
    return [sum(waiting[node:]) + sum(rate / mu for mu in links[:node]) for node in range(len(links))]


def in_transit(rate: float, links: Sequence[float]) -> list[float]:
    """What the theorem leaves out: a packet stays queued while relays pass it on, which takes each of them a slot."""
    return [rate * (len(links) - max(node, 1)) for node in range(len(links))]


class RecodingNode:
    def __init__(self, draw: random.Random) -> None:
        self._recoder, self._entropy = Recoder(), draw.randbytes

    @property
    def queued(self) -> int:
        return self._recoder.queued

    def transmit(self) -> Combination | None:
        return self._recoder.mix(self._entropy)

    def receive(self, combination: Combination) -> None:
        self._recoder.drop_before(combination.first)  # the feed-forward of the sink's ACK
        self._recoder.add(combination)


class ForwardingNode:
    def __init__(self) -> None:
        self._held: Combination | None = None

    @property
    def queued(self) -> int:
        return int(self._held is not None)

    def transmit(self) -> Combination | None:
        held, self._held = self._held, None
        return held

    def receive(self, combination: Combination) -> None:
        self._held = combination


class DaisyChain:
    """The product's encoder at the source and its decoder at the sink, which checks every packet."""

    def __init__(self, links: Sequence[float], seed: int, *, recoding: bool = True) -> None:
        self.slots = self.delivered = 0
        self._links, self._random = links, random.Random(seed)
        self._source, self._sink = Encoder(), Decoder()
        self._relays = [RecodingNode(self._random) if recoding else ForwardingNode() for _ in links[1:]]
        self._symbols: list[bytes] = []

    @property
    def queues(self) -> list[int]:
        return [self._source.end - self._source.first, *(relay.queued for relay in self._relays)]

    def run(self, rate: float, slots: int) -> list[float]:
        """With packets arriving at that rate. Gives each node's mean queue."""
        samples = []
        for _ in range(slots):
            self._step(rate)
            samples.append(self.queues)
        return [sum(queue) / slots for queue in zip(*samples, strict=True)]

    def drain(self) -> None:
        """Run with no arrivals until the sink has decoded everything."""
        while self.delivered < len(self._symbols):
            self._step(0)

    def _step(self, rate: float) -> None:
        draw = self._random
        if draw.random() < rate:
            self._symbols += cut(draw.randbytes(PAYLOAD_BYTES), PAYLOAD_BYTES)
            self._source.add(self._symbols[-1:])
        sent = [self._mix_at_source(), *(relay.transmit() for relay in self._relays)]
        receivers = [*(relay.receive for relay in self._relays), self._receive_at_sink]
        for mu, combination, receive in zip(self._links, sent, receivers, strict=True):
            if draw.random() < mu and combination is not None:
                receive(combination)
        self._source.drop_before(self._sink.seen)
        self.slots += 1

    def _mix_at_source(self) -> Combination:
        first, end = self._source.first, self._source.end
        seed, symbol = self._source.mix(first, end)
        return Combination(first, coefficients(first, end - first, seed), symbol)

    def _receive_at_sink(self, combination: Combination) -> None:
        sink = self._sink
        sink.add_combination(*combination)
        symbols = sink.take()
        while sink.has_work:  # the model gives arithmetic no time
            symbols += sink.take()
        if symbols != self._symbols[self.delivered : sink.decoded]:
            raise AssertionError(f"wrong bytes after packet {self.delivered}")
        self.delivered = sink.decoded
        sink.release(combination.first)

"""A loss-based competitor: packets that carry nothing, sent as CUBIC would send them."""

from functools import partial

from tcpnc_udp.control.cubic import Cubic
from tcpnc_udp.control.units import IP_OVERHEAD, PACKET
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.network import Network

_FILLER = bytes(PACKET - IP_OVERHEAD)
_TCP_PAYLOAD = 1448
_TIMEOUT = 1.0


class Rival:
    """Clocked by its ACKs, which are never lost and take `return_delay`."""

    def __init__(self, network: Network, link: Link, return_delay: float, start: float, stop: float) -> None:
        self.received = 0
        self._network, self._link, self._return_delay, self._stop = network, link, return_delay, stop
        self._cubic = Cubic(10 * PACKET, start)
        self._slow_start = True
        self._next = self._acked = self._round_end = 0
        self._heard_at = start - _TIMEOUT
        network.call_at(start, self._watch)

    def _watch(self) -> None:
        now = self._network.now
        if now >= self._heard_at + _TIMEOUT:
            self._acked = self._next
            self._send()
        self._network.call_at(now + _TIMEOUT, self._watch)

    def _send(self) -> None:
        now = self._network.now
        while (self._next - self._acked) * PACKET < self._cubic.window and now < self._stop:
            self._next += 1
            for arrival, _ in self._link.send(_FILLER, now):
                self._network.call_at(arrival + self._return_delay, partial(self._on_ack, self._next, now))

    def _on_ack(self, number: int, sent_at: float) -> None:
        now = self._heard_at = self._network.now
        self.received += _TCP_PAYLOAD
        if number > self._acked + 1:
            self._slow_start = False
            self._cubic.on_loss(sent_at, now)
        self._acked = max(self._acked, number)
        if self._slow_start:
            self._cubic.window += PACKET
        elif number > self._round_end:
            self._round_end = self._next
            self._cubic.on_round(now)
        self._send()

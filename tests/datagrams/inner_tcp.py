"""CUBIC inside a VPN inside the tunnel, on the virtual clock. It notices losses and does not repair them."""

import struct

from tcpnc_udp.config import Config
from tcpnc_udp.control.cubic import Cubic
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.lab.simulation.bonding import BondedFlow
from tcpnc_udp.lab.simulation.network import Network
from tcpnc_udp.wire.datagrams import offer

DATA_SIZE, PAYLOAD, ACK_SIZE = 1452, 1368, 96  # as WireGuard makes them at its usual MTU
DATA, ACK = struct.Struct("!Id"), struct.Struct("!IId")
TIMEOUT = 2.0


class InnerTcp:
    def __init__(self, ways, seed=0, slow_start_until=30):
        self.network = Network(seed, timer_tick=0.001, wake_delay=0.0003, fine_timers=0.0009)
        self.received = self.losses = self.reductions = 0
        self.rtts = []
        self.cubic = Cubic(10 * PACKET, 0)
        self._threshold = slow_start_until * PACKET
        self._next = self._acked = self._expected = self._heard_losses = self._round_end = 0
        self._heard_at = 0
        self.flow = BondedFlow(
            self.network, ways, Config(), client=self._send, server=self._receive, options=offer(None)
        )

    def goodput(self, seconds):
        """Bytes a second."""
        before = self.received
        self.network.run_until(self.network.now + seconds)
        return (self.received - before) * PAYLOAD / seconds

    def _send(self, connection, now):
        for _, datagram in connection.datagrams.take():
            self._on_ack(*ACK.unpack_from(datagram), now)
        if now > self._heard_at + TIMEOUT:
            self._acked, self._heard_at = self._next, now
        while (self._next - self._acked) * PACKET < self.cubic.window:
            connection.datagrams.send(1, DATA.pack(self._next, now).ljust(DATA_SIZE), now)
            self._next += 1

    def _on_ack(self, expected, losses, sent_at, now):
        self._heard_at = now
        self.rtts.append(now - sent_at)
        if losses > self._heard_losses:
            window, self._heard_losses, self._threshold = self.cubic.window, losses, 0
            self.cubic.on_loss(sent_at, now)
            self.reductions += self.cubic.window < window
        if self.cubic.window < self._threshold:
            self.cubic.window += (expected - self._acked) * PACKET
        elif expected > self._round_end:
            self._round_end = self._next
            self.cubic.on_round(now)
        self._acked = max(self._acked, expected)

    def _receive(self, connection, now):
        for _, datagram in connection.datagrams.take():
            number, sent_at = DATA.unpack_from(datagram)
            assert number >= self._expected
            self.losses += number - self._expected
            self._expected, self.received = number + 1, self.received + 1
            if self.received % 2:
                connection.datagrams.send(1, ACK.pack(self._expected, self.losses, sent_at).ljust(ACK_SIZE), now)

"""The paper's coding layer beneath the lab's TCP, over any field. The product's coder has only GF(256).

Its sink counts a packet as delivered once it has been seen, as the paper's does.
"""

import math
import struct
from collections.abc import Sequence

import numpy as np

from tcpnc_udp.control.units import IP_OVERHEAD
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.paper.fields import Field, Knowledge
from tcpnc_udp.lab.paper.tcp import TcpFlow
from tcpnc_udp.lab.simulation.network import Network

HEADER = struct.Struct("!III")  # TX_SERIAL_NUM; the coding window's first packet and its end


class CodedTcpFlow(TcpFlow):
    """`fast_retransmit` leaves TCP's answer to duplicate ACKs on. Paper mode has it off."""

    def __init__(
        self,
        network: Network,
        forward: Sequence[Link],
        backward: Sequence[Link],
        packet_bytes: int,
        start: float,
        *,
        field: Field,
        redundancy: float,
        fast_retransmit: bool,
    ) -> None:
        super().__init__(network, forward, backward, packet_bytes, start)
        self._field, self._redundancy, self._fast_retransmit = field, redundancy, fast_retransmit
        self._draw = np.random.default_rng(network.random.getrandbits(64))
        self._knowledge = Knowledge(field)
        self._num = 0.0
        self._transmitted_at = [-math.inf]  # by serial number, and they start at 1
        self._previous_serial = 0

    def _transmit(self, index: int) -> None:
        self._num += self._redundancy
        for _ in range(int(self._num)):
            header = HEADER.pack(len(self._transmitted_at), self.acknowledged, len(self.deliveries.sent_at))
            self._transmitted_at.append(self._network.now)
            self._forward(header.ljust(self._packet_bytes - IP_OVERHEAD))
        self._num %= 1

    def _on_packet(self, datagram: bytes) -> None:
        serial, first, end = HEADER.unpack_from(datagram)
        # Drawing the coefficients only now changes nothing, and spares the header a list of them.
        self._knowledge.add(first, self._draw.integers(self._field.order, size=end - first))
        self.deliveries.on_delivered(self._knowledge.oldest_unseen, self._network.now)
        self._acknowledge(self._knowledge.oldest_unseen, self._transmitted_at[self._previous_serial + 1])
        self._previous_serial = serial

    def _on_duplicate_ack(self) -> None:
        if self._fast_retransmit:
            super()._on_duplicate_ack()

"""The baseline: uncoded TCP Vegas, counted in packets and sending without end.

It has cumulative ACKs with timestamps, Vegas's early retransmissions, fast recovery and a timeout that backs
off. Its window follows the same class as paper mode's, so the two differ only by the coding layer.
"""

import math
import struct
from collections.abc import Sequence
from functools import partial

from tcpnc_udp.config import PaperParameters
from tcpnc_udp.control.paper_vegas import PaperVegas
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.control.units import IP_OVERHEAD
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.paper.deliveries import Deliveries
from tcpnc_udp.lab.simulation.network import Network
from tcpnc_udp.protocol.scheduler.paper import MAX_DOUBLINGS, retransmission_timeout

HEADERS = 52  # IPv4, TCP and its timestamps option
DUPLICATES = 3  # ACKs that signal a loss
FIRST_RTT = 1.0  # makes the first timeout TCP's 3 s
MAX_TIMEOUT = 60.0
WATCHED_ACKS = 2  # after a retransmission, Vegas checks this many new ACKs for a further loss

SEGMENT = struct.Struct("!Id")  # a packet's index, or in an ACK the next one wanted; a timestamp


class TcpFlow:
    """Both ends of one connection."""

    def __init__(
        self, network: Network, forward: Sequence[Link], backward: Sequence[Link], packet_bytes: int, start: float
    ) -> None:
        self.deliveries = Deliveries(packet_bytes - HEADERS)
        self.vegas = PaperVegas(PaperParameters())
        self.acknowledged = self.timeouts = self.fast_retransmits = 0
        self._network, self._packet_bytes = network, packet_bytes
        self._forward = partial(network.carry, forward, self._on_packet)
        self._backward = partial(network.carry, backward, self._on_ack)
        self._next = 0
        self._sent_at: dict[int, list[float]] = {}  # each transmission of each unacknowledged packet
        self._rtt = RttEstimate(FIRST_RTT)
        self._duplicates = self._watching = self._doublings = self._first_fresh = 0
        self._recover = 0  # duplicate ACKs before this packet stem from a timeout's retransmissions
        self._shrunk_at = -math.inf
        self._timeout_at = self._alarm_at = math.inf
        self._out_of_order: set[int] = set()
        network.call_at(start, self._start)

    def _start(self) -> None:
        self._restart_timer()
        self._fill_window()

    def _fill_window(self) -> None:
        inflation = self._duplicates if self._duplicates >= DUPLICATES else 0
        while self._next < self.acknowledged + min(self.vegas.window + inflation, PaperParameters.window):
            self._send(self._next)
            self._next += 1

    def _send(self, index: int) -> None:
        self._sent_at.setdefault(index, []).append(self._network.now)
        self.deliveries.on_sent(index + 1, self._network.now)
        self._transmit(index)

    def _transmit(self, index: int) -> None:
        self._forward(SEGMENT.pack(index, self._network.now).ljust(self._packet_bytes - IP_OVERHEAD))

    def _on_packet(self, datagram: bytes) -> None:
        index, timestamp = SEGMENT.unpack_from(datagram)
        wanted = self.deliveries.count
        if index >= wanted:
            self._out_of_order.add(index)
        while wanted in self._out_of_order:
            self._out_of_order.remove(wanted)
            wanted += 1
        self.deliveries.on_delivered(wanted, self._network.now)
        self._acknowledge(wanted, timestamp)

    def _acknowledge(self, wanted: int, echo: float) -> None:
        self._backward(SEGMENT.pack(wanted, echo).ljust(HEADERS - IP_OVERHEAD))

    def _on_ack(self, datagram: bytes) -> None:
        wanted, echo = SEGMENT.unpack_from(datagram)
        if wanted > self.acknowledged:
            self._on_new_ack(wanted, self._network.now - echo)
        else:
            self._on_duplicate_ack()
        self._fill_window()

    def _on_new_ack(self, wanted: int, rtt: float) -> None:
        if wanted > self._first_fresh:
            self._doublings = 0
        for index in range(self.acknowledged, wanted):
            del self._sent_at[index]
        self.acknowledged, self._next = wanted, max(self._next, wanted)
        self._duplicates = 0
        self._rtt.add(rtt)
        self.vegas.on_ack(rtt, wanted, self._next)
        self._restart_timer()
        self._watching = self._watching - 1 if self._watching > 0 and self._overdue() else -1
        if self._watching >= 0:
            self._send(wanted)

    def _on_duplicate_ack(self) -> None:
        self._duplicates += 1
        if self.acknowledged < self._recover or not (self._duplicates == DUPLICATES or self._overdue()):
            return
        sent_at = self._sent_at[self.acknowledged]
        if sent_at[-1] > self._shrunk_at:  # one cut for each window
            self.vegas.shrink_to(self.vegas.window * (3 / 4 if len(sent_at) == 1 else 1 / 2))
            self._shrunk_at = self._network.now
        self.fast_retransmits += 1
        self._duplicates, self._watching = max(self._duplicates, DUPLICATES), WATCHED_ACKS
        self._send(self.acknowledged)
        self._back_off()

    def _overdue(self) -> bool:
        sent_at = self._sent_at.get(self.acknowledged)
        return sent_at is not None and self._network.now - sent_at[-1] >= retransmission_timeout(self._rtt, 0)

    def _back_off(self) -> None:
        """It follows a fast retransmit too, and lasts until a packet sent after it is acknowledged."""
        self._doublings, self._first_fresh = min(self._doublings + 1, MAX_DOUBLINGS), len(self.deliveries.sent_at)
        self._restart_timer()

    def _restart_timer(self) -> None:
        timeout = retransmission_timeout(self._rtt, self._doublings)
        self._timeout_at = self._network.now + min(timeout, MAX_TIMEOUT)
        self._arm()

    def _arm(self) -> None:
        """Events cannot be cancelled, so a timer that has only moved later sets no new one."""
        if self._timeout_at < self._alarm_at:
            self._alarm_at = self._timeout_at
            self._network.call_at(self._alarm_at, partial(self._on_alarm, self._alarm_at))

    def _on_alarm(self, when: float) -> None:
        if when == self._alarm_at:
            self._alarm_at = math.inf
            if when >= self._timeout_at:
                self._on_timeout()
            self._arm()

    def _on_timeout(self) -> None:
        self.timeouts += 1
        self.vegas.on_timeout(self.acknowledged)
        self._next, self._recover = self.acknowledged, len(self.deliveries.sent_at)
        self._duplicates = self._watching = 0
        self._shrunk_at = self._network.now
        self._back_off()
        self._fill_window()

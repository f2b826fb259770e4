"""Which spares to send ahead of any known loss. control/repairs.py has the arithmetic."""

import math
from collections import defaultdict, deque
from heapq import heappush

from tcpnc_udp.config import Config
from tcpnc_udp.control import repairs
from tcpnc_udp.control.repairs import SPAN, Spares, Window
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.ledger import FRAME_OVERHEAD, NO_DUTY
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.stream.sender import Sender

LIGHT_RISK = 0.002  # that a light stream's packet and all its copies are lost
MAX_COPIES = 3
COPY_SPACING = 3  # mean runs of losses between two copies
COPY_SHARE, COPY_BURST = 0.1, 16_384  # for light packets and their copies: of the busy streams' bytes, and at once


class SparePlanner:
    def __init__(self, config: Config, sender: Sender) -> None:
        self.urgent: deque[Window] = deque()  # spares that go before new data
        self.optional: deque[Window] = deque()  # spares that go when there is none
        self.copies: dict[Path, list[tuple[float, int]]] = defaultdict(list)  # heaps of when each is due, and of what
        self._config, self._sender = config, sender
        self._cover, self._margin = repairs.Cover(), repairs.Margin()
        self._pinned_credit = 0.0
        self._copy_credit = float(COPY_BURST)
        self._busy_end = 0  # one past the newest packet of a busy stream
        self._spare_bytes = 0

    @property
    def affordable(self) -> bool:
        cap = self._config.max_overhead
        return cap is None or self._spare_bytes < cap * self._sender.bytes_admitted

    @property
    def beside_bulk(self) -> bool:
        """A combination would now mix a busy stream's holes, and be of no use to a light one until those are filled."""
        return self._sender.source.independent and self._busy_end > self._sender.encoder.first

    @property
    def favours_light(self) -> bool:
        return self._copy_credit > 0 and self.beside_bulk

    def clear(self) -> None:
        self.urgent.clear()
        self.optional.clear()
        self.copies.clear()

    def spend(self, frame: bytes) -> None:
        self._spare_bytes += len(frame)

    def plan(self, path: Path, spares: Spares, now: float, *, room: bool) -> None:
        """`room`: nothing else is waiting to be sent."""
        if not self._adapts(path):
            return
        loss, end = path.loss.tally, self._sender.encoder.end
        if room:
            first = max(self._sender.seen, end - path.packets_per_rtt)
            self.optional += self._cover.plan(first, end, loss, path.rtt.min_rtt, now)
            self.optional += [(end - SPAN, end)] * self._wanted_for_silence(path, spares, now)
        self.urgent += self._margin.plan(loss, now, path.packets_per_rtt, room=room)

    def on_new_packets(self, path: Path, count: int, *, light: bool) -> None:
        end = self._sender.encoder.end
        if not light:
            self._busy_end = end
            self._copy_credit = min(self._copy_credit + COPY_SHARE * count * path.payload_size, COPY_BURST)
        if self._config.redundancy is not None:
            whole, self._pinned_credit = divmod(self._pinned_credit + (self._config.redundancy - 1) * count, 1)
            self.urgent += [(end - SPAN, end)] * int(whole)

    def on_resent(self, path: Path, index: int, now: float) -> None:
        if self._adapts(path):
            self._margin.on_resent(index, now, path.rtt.smoothed, path.packets_per_rtt)

    def on_timeout(self) -> None:
        if not self.urgent:
            end = self._sender.encoder.end
            self.urgent.append((end - SPAN, end))  # most likely the tail was lost

    def copy_light_packet(self, index: int, path: Path, helpers: list[Path], now: float) -> None:
        """Plan copies on its own path against loss, and one on each of the helpers against a stall."""
        loss, planned = path.loss.tally, [(helper, now) for helper in helpers]
        if self._adapts(path) and loss.rate > LIGHT_RISK:
            count = min(math.ceil(math.log(LIGHT_RISK) / math.log(1 - loss.arriving)) - 1, MAX_COPIES)
            packet_time = PACKET / max(path.governor.delivery_rate, PACKET)
            gap = min(COPY_SPACING * loss.burst * packet_time, path.rtt.min_rtt / 4)
            planned += [(path, now + gap * copy) for copy in range(1, count + 1)]
        size = len(self._sender.encoder.symbol(index)) + FRAME_OVERHEAD
        self._copy_credit = max(self._copy_credit - size, 0)
        for chosen, due in planned:
            if self._copy_credit > 0:
                self._copy_credit -= size
                heappush(self.copies[chosen], (due, index))

    def _adapts(self, path: Path) -> bool:
        return self._config.redundancy is None and path.rtt.min_rtt >= repairs.MIN_RTT

    def _wanted_for_silence(self, path: Path, spares: Spares, now: float) -> int:
        overdue = path.ledger.overdue(now - path.rtt.longest)
        if len(overdue) > path.loss.tally.chance_run:  # more than loss explains: an outage, or a longer queue
            return 0
        duties = sum(path.ledger.duty(serial) != NO_DUTY for serial in overdue)
        wanted = repairs.spares_for_silence(duties, path.loss.tally)
        return round(wanted) - spares.count_from(overdue.stop) - len(self.optional)

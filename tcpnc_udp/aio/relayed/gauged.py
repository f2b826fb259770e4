"""Watches what waits to be sent on a leg."""

from collections.abc import Callable

from tcpnc_udp.aio.relayed.leg import Leg
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.protocol.backlog import BacklogGauge


class GaugedWriter:
    """Writes to a leg, and tells `report` of the bytes that stand in its backlog beyond need."""

    def __init__(self, leg: Leg, report: Callable[[int], None]) -> None:
        self._leg, self._report = leg, report
        self._gauge = BacklogGauge()

    def write(self, data: bytes) -> None:
        leg, now = self._leg, monotonic()
        backlog = leg.transport.get_write_buffer_size()
        if self._gauge.sample(backlog, now):
            figures = leg.transport.statistics()
            rtt = figures.rtt + (leg.source.transport.statistics().rtt if leg.source else 0)
            if excess := self._gauge.conclude(backlog + len(data), figures.window, rtt, now):
                self._report(excess)
        leg.write(data)

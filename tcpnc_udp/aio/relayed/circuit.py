"""A way to the peer through a relay, which stands in for a socket."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tcpnc_udp.aio.relayed.gauged import GaugedWriter
from tcpnc_udp.aio.relayed.leg import Leg
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.control.loss import LossEstimate
from tcpnc_udp.control.rtt import RttEstimate
from tcpnc_udp.protocol.backlog import BacklogWindow
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.wire import relay
from tcpnc_udp.wire.relay import Kind, Message

FAREWELL, FAREWELL_RTTS = 2.0, 16  # seconds or round trips, whichever is longer, for a connection's last words


class Circuit:
    """A leg that the relay has joined to the peer's. It is what `Route.local` holds."""

    def __init__(self, leg: Leg, on_datagrams: Callable[[Route, list[bytes]], None]) -> None:
        self.leg = leg
        self.route = Route(leg.transport.get_extra_info("peername"), self, self._new_window)
        self._on_datagrams = on_datagrams
        self._writer = GaugedWriter(leg, self._on_excess)
        self._window: BacklogWindow | None = None
        leg.carry(self._on_data)

    def send(self, datagrams: list[bytes]) -> None:
        transport = self.leg.transport
        if transport.get_write_buffer_size() < transport.connection.config.max_window:  # else drop, as a socket would
            self._writer.write(relay.pack(datagrams))

    def close(self) -> None:
        transport = self.leg.transport
        if not transport.is_closing():
            transport.close()
            patience = max(FAREWELL, FAREWELL_RTTS * transport.statistics().rtt)
            self.leg.when_lost.append(asyncio.get_running_loop().call_later(patience, transport.abort).cancel)

    def _new_window(self, rtt: RttEstimate, loss: LossEstimate, now: float) -> BacklogWindow:
        self._window = BacklogWindow(rtt)
        return self._window

    def _on_excess(self, excess: int) -> None:
        if self._window:
            self._window.on_excess(excess, monotonic())

    def _on_data(self, data: bytes) -> None:
        datagrams = []
        for item in relay.unpack(data):
            if len(item) > relay.MAX_LATE_MESSAGE:
                datagrams.append(item)
            elif item and (message := Message.decode(item)).kind == Kind.BACKLOG:
                self._on_excess(message.excess)
        if datagrams:
            self._on_datagrams(self.route, datagrams)


class RelayedTransport(Transport):
    """The peer's answers and the round trip are the connection's own. Links, loss and repairs are the leg's."""

    @property
    def _leg(self) -> Transport:
        circuit: Circuit = self.connection.route.local
        return circuit.leg.transport

    def statistics(self) -> Statistics:
        leg = self._leg.statistics()
        return replace(
            super().statistics(),
            repairs_sent=leg.repairs_sent,
            packets_lost=leg.packets_lost,
            loss=leg.loss,
            return_loss=leg.return_loss,
            redundancy=leg.redundancy,
            incoming_loss=leg.incoming_loss,
            incoming_redundancy=leg.incoming_redundancy,
            paths=leg.paths,
        )

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._leg.get_extra_info(name) if name == "sockname" else super().get_extra_info(name, default)

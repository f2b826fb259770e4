"""The transport of a connection's own stream, which also drives the connection."""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping
from contextvars import Context
from typing import Any, Protocol

from tcpnc_udp.aio.sockets.udp import local_address
from tcpnc_udp.aio.timing.alarm import Alarm
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.timer import Timer
from tcpnc_udp.aio.transports.stream import State, StreamTransport
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Transmit
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.wire.frames import Reason

LATE = 0.02  # seconds; a timer this late means that the loop was blocked
GATHER = 0.002  # seconds for which arrivals that ask for nothing may share a turn; a turn costs more than a packet
PINGS, PING_PAUSE = 16, 0.125  # enough for one to be answered on a very lossy link


class Network(Protocol):
    """What a transport needs of the sockets beneath it."""

    alarm: Alarm

    def read_all(self) -> None: ...
    def send(self, transmits: Iterable[Transmit]) -> None: ...
    def detach(self, connection: Connection) -> None: ...
    def outlast_shutdown(self) -> None: ...


class Transport(StreamTransport):
    """It leaves its network when the connection has finished, which may be before the protocol has read it all."""

    # There is no kernel buffer behind these, so the low mark must last until a paused writer has run again.
    HIGH_WATER = 512 << 10
    LOW_WATER = 256 << 10
    READ_SIZE = 1 << 20  # more than one socket read brings in, or a prompt reader would still fall behind

    def __init__(self, connection: Connection, network: Network, context: Context) -> None:
        self._timer = Timer(self._on_timer, network.alarm)
        super().__init__(connection, context, self._timer.soon)
        self.connection = connection
        self.peer_closed = False  # the peer's application has closed altogether, and reads no more
        self.on_peer_closed: Callable[[], object] = lambda: None
        self.on_turn: Callable[[], object] = lambda: None  # before and after each sending, for further streams
        self._network: Network | None = network
        self._deadline: float | None = None
        self._served_at = -math.inf

    def __repr__(self) -> str:
        return f"<tcpnc_udp transport to {self.connection.route.peer} {self._state.value}>"

    @property
    def peer_options(self) -> Mapping[int, bytes]:
        return self.connection.peer_options

    def statistics(self) -> Statistics:
        return self.connection.statistics()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        match name:
            case "peername":
                return self.connection.route.peer
            case "sockname":
                return local_address(self.connection.route)
            case "statistics":
                return self.statistics()
        return default

    def start_or_abort(self, protocol: asyncio.BaseProtocol) -> None:
        """For a client, whose caller gets the protocol's exception and so never the transport."""
        try:
            self.start(protocol)
        except BaseException:
            self.abort()
            raise

    async def answers(self) -> bool:
        """Whether the peer is heard within a few seconds. It is pinged, since an idle one is silent too."""
        before = self.statistics()
        for _ in range(PINGS):
            self.connection.ping()
            self.wake()
            await asyncio.sleep(max(PING_PAUSE, before.rtt / 2))
            if self._state is State.CLOSED:
                break
            if self.statistics().wire_bytes_received != before.wire_bytes_received:
                return True
        return False

    def outlast_shutdown(self) -> None:
        """Stay open while the loop shuts down, for an owner that has yet to use it and will then close it."""
        if self._network:
            self._network.outlast_shutdown()

    def abandon(self) -> None:
        """The application is gone. Finish its stream if that is whole, and never let a part pass for the whole."""
        if self.is_closing() or self._eof_written:
            self.close()
        else:
            self._reset(ConnectionAbortedError("the connection was abandoned before its stream had ended"), None)

    def _reset(self, error: Exception | None, reason: Reason | None) -> None:
        """The reset leaves now, since the loop may have no further turn."""
        super()._reset(error, reason)
        try:
            self._send()
        finally:
            self._detach()

    def on_arrival(self, now: float) -> None:
        """The last packet of a burst asks for its ACK at once, so only the middle of one ever waits."""
        deadline = self.connection.answer_by() if now < self._served_at + GATHER else None
        if deadline is None or deadline <= now:
            self.service()
        else:
            self._timer.at(min(deadline, now + GATHER))

    def service(self) -> None:
        """Deliver what has arrived, send what is due, and tell the protocol what came of it."""
        try:
            self.deliver()
            self.on_turn()
            self._timer.cancel_soon()
            self._send()
            self.on_turn()
            self.settle()
            if self.connection.peer_closed and not self.peer_closed:
                self.peer_closed = True
                self.context.run(self.on_peer_closed)
            self._deadline = self.connection.deadline() if self._network else None
            if self._deadline is None:
                self._detach()
            else:
                self._timer.at(self._deadline)
        except Exception as error:
            self.fail(error, "Fatal error on tcpnc_udp transport")

    def _on_timer(self) -> None:
        if self._network and self._deadline is not None and monotonic() - self._deadline > LATE:
            self._network.read_all()  # what the connection is about to time out on may be waiting in a socket
        self.service()

    def _send(self) -> None:
        if self._network:
            self._served_at = monotonic()
            self._network.send(self.connection.poll_transmit(self._served_at))

    def _detach(self) -> None:
        if network := self._network:
            self._network = None
            self._timer.cancel_later()
            network.detach(self.connection)
        if self._state is State.CLOSED:
            self._timer.close()

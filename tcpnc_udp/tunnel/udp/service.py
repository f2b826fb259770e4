"""What both ends of a UDP tunnel do: forget idle flows, and say when the link cannot hold the latency."""

import asyncio
import logging
from abc import abstractmethod

from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.datagram import DatagramSession
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.statistics import DatagramStatistics
from tcpnc_udp.tunnel.service import Service

CHECK_INTERVAL = 2.0  # seconds
NOTABLE_SHARE, NOTABLE_COUNT = 0.03, 5  # of the datagrams of one interval

logger = logging.getLogger("tcpnc_udp.tunnel")


def peer_of(session: DatagramSession) -> str:
    return join_host_port(*session.transport.get_extra_info("peername")[:2])


def shortfall(before: DatagramStatistics, now: DatagramStatistics) -> str | None:
    """In words, what went wrong between two readings, if it was much."""
    offered, late = now.offered - before.offered, now.late - before.late
    troubles = [
        (now.dropped - before.dropped, offered, "outgoing datagrams were dropped, since it had no room for them"),
        (now.late_at_peer - before.late_at_peer, offered, "outgoing datagrams were late or lost"),
        (late, late + now.delivered - before.delivered, "incoming datagrams were late or lost"),
    ]
    notable = [
        f"{count / max(total, count):.0%} of {words}"
        for count, total, words in troubles
        if count >= max(NOTABLE_SHARE * total, NOTABLE_COUNT)
    ]
    return "; ".join(notable) or None


class UdpService(Service):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._readings: dict[DatagramSession, DatagramStatistics] = {}
        self._warn_of_link = RareWarning(logger)

    @abstractmethod
    def _on_datagrams(self, session: DatagramSession, datagrams: list[tuple[int, bytes]]) -> None: ...

    @abstractmethod
    def _expire(self, now: float) -> None: ...

    def _new_session(self) -> DatagramSession:
        return DatagramSession(self._on_open, self._on_datagrams, self._on_lost)

    def _on_open(self, session: DatagramSession) -> None:
        self._track(session.transport)
        self._readings[session] = session.statistics()
        logger.info("tunnel with %s is up", peer_of(session))

    def _on_lost(self, session: DatagramSession, error: Exception | None) -> None:
        del self._readings[session]
        if error is not None:
            logger.warning("tunnel with %s: %s", peer_of(session), error)

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(CHECK_INTERVAL)
            self._expire(monotonic())
            for session, before in self._readings.items():
                now = self._readings[session] = session.statistics()
                if words := shortfall(before, now):
                    message = "the link to %s cannot hold a latency of %.0f ms: %s"
                    self._warn_of_link(message, peer_of(session), now.latency * 1000, words)

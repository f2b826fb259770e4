"""The parts that a connection has for datagrams, and what its owner may do with them."""

from tcpnc_udp.config import Config
from tcpnc_udp.protocol.datagrams.receiver import DatagramReceiver
from tcpnc_udp.protocol.datagrams.scheduler import DatagramScheduler
from tcpnc_udp.protocol.datagrams.sender import DatagramSender
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.statistics import DatagramStatistics
from tcpnc_udp.wire.datagrams import MAX_SIZE, REPORT
from tcpnc_udp.wire.frames import unpack


class DatagramChannel:
    def __init__(self, config: Config, paths: Paths, latency: float | None, now: float) -> None:
        self.sender = DatagramSender(config.max_window, now)
        self.receiver = DatagramReceiver(config.max_window)
        self.scheduler = DatagramScheduler(config, self.sender, paths, latency, now)
        self.take = self.receiver.take
        self._late_at_peer = 0

    def send(self, flow: int, data: bytes, now: float) -> None:
        """A flow is a number of 32 bits. Datagrams keep their order within each."""
        if len(data) > MAX_SIZE:
            raise ValueError(f"a datagram holds at most {MAX_SIZE} bytes, and this has {len(data)}")
        if not self.sender.ended:
            self.sender.door.put(flow, data, now)

    def on_report(self, frame: bytes) -> None:
        self._late_at_peer = max(self._late_at_peer, unpack(REPORT, frame)[1])

    def statistics(self) -> DatagramStatistics:
        door, receiver = self.sender.door, self.receiver
        return DatagramStatistics(
            latency=self.scheduler.budget.latency,
            offered=door.offered,
            dropped=door.dropped,
            late_at_peer=self._late_at_peer,
            delivered=receiver.delivered,
            repaired=receiver.repaired,
            late=receiver.missed,
        )

"""Everything that belongs to the way to the peer rather than to the stream."""

from tcpnc_udp.config import Config
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.protocol.path.governor import Governor
from tcpnc_udp.protocol.path.ledger import Ledger, Settlement
from tcpnc_udp.protocol.path.mtu import PathMtu
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire import pieces
from tcpnc_udp.wire.handshake import Session
from tcpnc_udp.wire.protection import CONTROL_LANE, DATA_LANE, OVERHEAD, Sealer


class Path:
    def __init__(self, session: Session, route: Route, rtt_guess: float, config: Config, now: float) -> None:
        self.route = route
        self.ledger = Ledger()
        self.data_lane = Sealer(session.sending_key, session.peer_id, DATA_LANE)
        self.control_lane = Sealer(session.sending_key, session.peer_id, CONTROL_LANE)
        self._config = config
        self._forget(rtt_guess, now)

    @property
    def max_frame(self) -> int:
        return self.mtu.size - OVERHEAD

    @property
    def packets_per_rtt(self) -> int:
        return self.ledger.next - self.ledger.largest

    def move(self, route: Route, now: float) -> bool:
        """Switch to a validated route, and say whether it is a new network. A new port alone is a NAT's doing."""
        new_network: bool = route.peer[0] != self.route.peer[0]
        self.route = route
        if new_network:
            self._forget(self.rtt.smoothed, now)
        return new_network

    def settle(self, now: float) -> Settlement | None:
        if settlement := self.ledger.settle(now):
            self.mtu.on_settled(settlement.longest_lost, settlement.longest_arrived, now, self.rtt.smoothed)
            self.governor.on_fates(settlement.fates, settlement.sent_at, now)
        return settlement

    def count_returning(self, skipped: int) -> None:
        """Note a control frame from the peer, and how many before it went missing."""
        self.return_loss.add(Tally(skipped + 1, skipped, min(skipped, 1)), 0)

    def seal_data(self, frames: list[bytes]) -> list[bytes]:
        if max(map(len, frames), default=0) <= self.max_frame:
            return self.data_lane.seal(frames)
        datagrams = []
        for frame in frames:
            if len(frame) <= self.max_frame:
                datagrams += self.data_lane.seal([frame])
            else:
                datagrams += self.control_lane.seal(pieces.split(self.data_lane.serial, frame, self.max_frame))
                self.data_lane.serial += 1
        return datagrams

    def _forget(self, rtt_guess: float, now: float) -> None:
        governor = self.governor = Governor(self._config, self.ledger, rtt_guess, now, self._config.max_rate)
        self.rtt, self.loss, self.return_loss = governor.rtt, governor.loss, governor.return_loss
        self.mtu = PathMtu(self._config.max_datagram)

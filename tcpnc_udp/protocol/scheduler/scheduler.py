"""What both modes share: taking in ACKs, and the pings and timeouts of each path."""

import math
from abc import ABC, abstractmethod

from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.protocol.path.ledger import NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.frames import Ack

MAX_BATCH = 128  # transmissions on one path from one poll
REDUNDANCY_MEMORY = 500  # transmissions


class Scheduler(ABC):
    def __init__(self, config: Config, sender: Sender, paths: Paths) -> None:
        self.config, self.sender, self.paths = config, sender, paths
        self.repairs_sent = self.packets_lost = self.timeouts = 0
        self.redundancy = 1.0

    def window(self, path: Path) -> int:
        """The congestion window in bytes."""
        return path.governor.window

    def on_ack(self, path: Path, ack: Ack, now: float) -> None:
        sender = self.sender
        sender.on_ack(ack, self._droppable(ack), now)
        if feedback := path.on_ack(ack, now):
            self._settle(path, now)
            path.governor.on_feedback(feedback)
            self._on_feedback(path, ack, feedback)
        if sender.burdens_peer:
            path.contact.ping()

    def poll(self, path: Path, now: float) -> list[bytes]:
        """DATA frames to send on a path now, already entered in its ledger. Poll the paths in their order."""
        contact, sender, frames = path.contact, self.sender, list[bytes]()
        if not self._at_rest(path):
            if now >= path.ledger.settle_at():
                self._settle(path, now)
            if now >= self._timeout_at(path):
                self._time_out(path, now)
            packets_before = sender.encoder.end
            if frames := self._transmissions(path, now):
                self._count(len(frames), sender.encoder.end - packets_before)
        if now >= contact.ping_at():
            pings = [sender.ping()] * max(contact.pings, 1)
            path.record(pings, [NO_DUTY] * len(pings), now)
            contact.on_pinged(now)
            frames += pings
        return frames

    def deadline(self, path: Path) -> float:
        if self._at_rest(path):
            return path.contact.ping_at()
        return min(path.contact.ping_at(), self._timeout_at(path), path.ledger.settle_at(), self._send_at(path))

    @abstractmethod
    def on_path_removed(self, path: Path) -> None:
        """Nothing more will be heard of what it carried."""

    @abstractmethod
    def _droppable(self, ack: Ack) -> int:
        """The first packet that must stay in the coding window."""

    @abstractmethod
    def _on_feedback(self, path: Path, ack: Ack, feedback: Feedback) -> None: ...

    @abstractmethod
    def _on_settled(self, path: Path, settlement: Settlement) -> None: ...

    @abstractmethod
    def _on_timeout(self, path: Path, now: float) -> None:
        """Packets are outstanding, and the path has not answered."""

    @abstractmethod
    def _transmissions(self, path: Path, now: float) -> list[bytes]: ...

    @abstractmethod
    def _send_at(self, path: Path) -> float:
        """When _transmissions() next has something, unless an ACK comes first."""

    def _at_rest(self, path: Path) -> bool:
        """As an end that only receives is, in each of its many turns."""
        return path.ledger.settled == path.ledger.next and not (self.sender.outstanding or self.sender.waiting)

    def _timeout_at(self, path: Path) -> float:
        if path.contact.oldest == math.inf and not self._must_ask(path):
            return math.inf
        sent_at = max(path.ledger.last_sent_at, path.contact.answered_at)
        return sent_at + path.contact.patience(path.governor, sent_at, self.sender.progress_at)

    def _must_ask(self, path: Path) -> bool:
        """No answer is on its way, yet one is needed. The ACK that opens a closed window may have been lost."""
        sender, usable = self.sender, self.paths.usable
        if not (sender.outstanding or (sender.waiting and not sender.ready)):
            return False
        if self._send_at(path) < math.inf:  # only the pacer holds back what will draw one
            return False
        return path is max(usable, key=lambda other: (other.contact.oldest < math.inf, other.ledger.last_sent_at))

    def _time_out(self, path: Path, now: float) -> None:
        contact, governor = path.contact, path.governor
        contact.ping()
        if self.sender.outstanding or contact.oldest < math.inf:
            if governor.lossy:
                contact.on_timeout(governor.timeouts_in_a_row)
            governor.on_timeout(max(now - contact.waiting_since, 0))
        if self.sender.outstanding:
            self.timeouts += path in self.paths.usable
            self._on_timeout(path, now)

    def _settle(self, path: Path, now: float) -> None:
        if settlement := path.settle(now):
            self.packets_lost += int(settlement.fates.lost)
            self._on_settled(path, settlement)

    def _count(self, transmissions: int, packets: int) -> None:
        self.repairs_sent += transmissions - packets
        weight = min(1.0, transmissions / min(self.sender.encoder.end + self.repairs_sent, REDUNDANCY_MEMORY))
        self.redundancy = 1 / max((1 - weight) / self.redundancy + weight * packets / transmissions, 0.01)

"""What a path should do for the others, and what it should leave to them."""

import math
from collections import defaultdict

from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.scheduler.duties import Duties, next_duty
from tcpnc_udp.protocol.stream.sender import Sender

COPY_GAIN = 0.08  # seconds that a copy on another path must stand to save
QUEUE_PATIENCE = 0.3  # seconds for which a packet may sit in a slow path's queue beyond what another would take
HOLD_UP = 0.15  # seconds for which the peer's reader may wait for a slower path, before the quickest steps in

Transmission = tuple[Path, int]  # and its serial number


class Bonding:
    def __init__(self, sender: Sender, paths: Paths, duties: Duties) -> None:
        self._sender, self._paths, self._duties = sender, paths, duties
        self._busy_since = math.inf  # the quickest path has had more to send than it may
        self._copied: dict[Path, int] = defaultdict(int)  # the first serial number that has not been considered
        self._head, self._head_since = -1, 0.0  # the oldest unacknowledged packet, and since when it has been that
        self._rescue_until: dict[Path, float] = {}  # what a path sent before that time holds up the reader

    def forget(self, path: Path) -> None:
        self._copied.pop(path, None)
        self._rescue_until.pop(path, None)

    def note_quickest(self, now: float, *, idle: bool) -> None:
        self._busy_since = math.inf if idle else min(self._busy_since, now)

    def suits(self, path: Path, size: float, now: float) -> bool:
        """Whether the path would deliver the last of so many bytes sooner than the quicker ones could."""
        usable = self._paths.usable
        rate = sum(other.governor.delivery_rate for other in usable[: usable.index(path)])
        return size >= rate * self._lag(path, now)

    def suits_new_data(self, path: Path, now: float) -> bool:
        """Only the start of a long stream is in sight, so one that keeps the quickest path busy is taken to go on."""
        return now - self._busy_since >= self._lag(path, now) or self.suits(path, self._sender.source.size, now)

    def overdue(self, helper: Path, now: float) -> Transmission | None:
        """A transmission of another path whose duty this one should take over."""
        if quickest := helper is self._paths.usable[0]:
            self._watch_reader(now)
        for path in self._paths.all:
            if path is helper or path.contact.oldest == math.inf:
                continue
            patience = 0 if path in self._paths.stalled else path.rtt.min_rtt + 2 * helper.rtt.smoothed + QUEUE_PATIENCE
            sent_by = max(now - patience, self._rescue_until.get(path, -math.inf)) if quickest else now - patience
            if path.contact.oldest <= sent_by and self.suits(helper, path.ledger.in_flight, now):
                serial = self._duties.oldest(path)
                if serial is not None and path.ledger.sent_at(serial) <= sent_by:
                    return path, serial
        return None

    def at_risk(self, helper: Path, now: float) -> Transmission | None:
        """A transmission of another path that a copy on this one may well overtake."""
        if now >= helper.contact.late_at(helper.governor):
            return None
        for path in self._paths.all:
            if path is helper or path.contact.oldest == math.inf:
                continue
            if now < path.contact.late_at(path.governor):
                if (gain := self.gain(path, helper)) < 0:
                    continue
                self._copied[path] = max(self._copied[path], path.ledger.overdue(now - gain).stop)
            serial = self._copied[path] = next_duty(path, self._copied[path], self._sender.seen)
            if serial < path.ledger.next:
                return path, serial
        return None

    def on_copied(self, path: Path, serial: int) -> None:
        self._copied[path] = serial + 1

    def gain(self, path: Path, helper: Path) -> float:
        """For how long after a packet left on that path a copy is worth sending. Negative if it never is."""
        return max(path.worst_rtt, path.rtt.smoothed) - helper.rtt.smoothed - COPY_GAIN

    def _watch_reader(self, now: float) -> None:
        """A slower path may put the reader behind, but only by a short pause at a time.

        Each pause ends when the quickest path sends again what the slower one sent in as long a time. The reader so
        goes on at half speed or better, until it is as far behind as that path, and needs no more help.
        """
        sender = self._sender
        if sender.encoder.first != self._head or not sender.outstanding:
            self._head, self._head_since = sender.encoder.first, now
        if now < self._head_since + HOLD_UP:
            return
        self._head_since = now
        for path in self._paths.usable[1:]:
            if sender.seen in (duties := path.ledger.open_duties()):
                sent_at = path.ledger.sent_at(path.ledger.settled + duties.index(sender.seen))
                self._rescue_until[path] = sent_at + HOLD_UP

    def _lag(self, path: Path, now: float) -> float:
        return (path.expected_rtt(now) - self._paths.usable[0].expected_rtt(now)) / 2

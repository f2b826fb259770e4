"""Who answers for each packet that the receiver may lack.

Every missing degree of freedom is the *duty* of exactly one transmission. When that one is lost, or its path
stalls, the duty passes to a spare already in flight on any path that mixes the packet, or else to a retransmission.
So nothing is repaired twice, and once every duty has arrived the receiver's matrix has full rank.
"""

from collections import defaultdict
from heapq import heappush

from tcpnc_udp.control.repairs import Spares
from tcpnc_udp.protocol.path.ledger import NO_DUTY, Settlement
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.stream.sender import Sender


def next_duty(path: Path, serial: int, first: int) -> int:
    """From that serial number on, the first unanswered one whose duty is packet `first` or later; or else the next."""
    ledger = path.ledger
    serial = max(serial, ledger.largest + 1)
    while serial < ledger.next and ledger.duty(serial) < first:
        serial += 1
    return serial


class Duties:
    def __init__(self, sender: Sender, paths: Paths) -> None:
        self.owed: list[int] = []  # a heap of the packets to retransmit
        self.spares: dict[Path, Spares] = defaultdict(Spares)
        self._sender, self._paths = sender, paths
        self._oldest: dict[Path, int] = defaultdict(int)  # no earlier serial number has a duty that is still open

    def on_settled(self, path: Path, settlement: Settlement) -> None:
        ledger, spares = path.ledger, self.spares[path]
        for serial in settlement.lost:
            spares.forget_through(serial)
            self._pass_on(ledger.duty(serial))
        spares.forget_through(ledger.settled - 1)

    def on_path_removed(self, path: Path) -> None:
        self.spares.pop(path, None)
        self._oldest.pop(path, None)
        for duty in path.ledger.open_duties():
            self._pass_on(duty)

    def oldest(self, path: Path) -> int | None:
        """The serial number of a path's oldest unanswered transmission that has a duty."""
        serial = self._oldest[path] = next_duty(path, self._oldest[path], self._sender.encoder.first)
        return serial if serial < path.ledger.next else None

    def relieve(self, path: Path, serial: int) -> int | None:
        """Take the duty from an overdue transmission. Gives it, unless a spare on another path has taken it up."""
        duty = path.ledger.duty(serial)
        path.ledger.assign(serial, NO_DUTY)
        self.spares[path].forget_through(serial)
        return None if self._claim_spare(duty, path) else duty

    def audit(self, unseen: int) -> None:
        """Once in 256 times a spare arrives and says nothing new. Then a packet is unseen with no duty open."""
        encoder = self._sender.encoder
        duties, open_duties = range(encoder.first, unseen + 1), [path.ledger.open_duties() for path in self._paths.all]
        if unseen < encoder.end and not any(any(map(duties.__contains__, held)) for held in [self.owed, *open_duties]):
            heappush(self.owed, unseen)

    def _pass_on(self, duty: int) -> None:
        if duty >= self._sender.encoder.first and not self._claim_spare(duty, None):
            heappush(self.owed, duty)

    def _claim_spare(self, duty: int, excluded: Path | None) -> bool:
        for path in self._paths.usable:
            if path is not excluded and (spare := self.spares[path].claim(duty)) is not None:
                path.ledger.assign(spare, duty)
                self._oldest[path] = min(self._oldest[path], spare)
                return True
        return False

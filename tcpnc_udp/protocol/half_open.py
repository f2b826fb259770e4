"""Handshakes that a server has answered, and whose client has not spoken since.

Each answer goes to one address only. So a client that holds the session's keys has also proved that address.
"""

from typing import NamedTuple

from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire.handshake import Session
from tcpnc_udp.wire.joining import Bond

MAX_HALF_OPEN = 4096
MAX_ADDRESSES = 4  # for one initiation, so that replaying it cannot fill the table
GRACE = 5.0  # seconds for which a handshake cannot be pushed out by a newer one
LIFETIME = 60.0


class Pending(NamedTuple):
    message: bytes  # the client's Noise message, and ours
    reply: bytes
    session: Session
    route: Route
    began_at: float
    bond: Bond | None = None  # if this would make a connection that takes further paths


class HalfOpen:
    def __init__(self) -> None:
        self.by_id: dict[bytes, Pending] = {}  # oldest first
        self.by_token: dict[bytes, Pending] = {}
        self._by_message: dict[bytes, dict[Route, Pending]] = {}

    def answered(self, message: bytes) -> dict[Route, Pending]:
        return self._by_message.get(message, {})

    def has_room(self, now: float) -> bool:
        return len(self.by_id) < MAX_HALF_OPEN or now >= self._oldest.began_at + GRACE

    def add(self, pending: Pending) -> None:
        if len(self.by_id) >= MAX_HALF_OPEN:
            self.remove(self._oldest)
        self.by_id[pending.session.local_id] = pending
        self._by_message.setdefault(pending.message, {})[pending.route] = pending
        if pending.bond:
            self.by_token[pending.bond.token] = pending

    def remove(self, pending: Pending) -> None:
        routes = self._by_message[pending.message]
        del self.by_id[pending.session.local_id], routes[pending.route]
        if pending.bond:
            del self.by_token[pending.bond.token]
        if not routes:
            del self._by_message[pending.message]

    def expire(self, now: float) -> None:
        while self.by_id and now >= self._oldest.began_at + LIFETIME:
            self.remove(self._oldest)

    @property
    def _oldest(self) -> Pending:
        return next(iter(self.by_id.values()))

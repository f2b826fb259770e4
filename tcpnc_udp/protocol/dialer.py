"""The client's side of the handshake, towards one address: for a new connection, or for a further path of one."""

import math
import os
from collections.abc import Mapping
from types import MappingProxyType

from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import ANY_WAY, Route, Transmit, Via
from tcpnc_udp.protocol.services import mismatch
from tcpnc_udp.wire.handshake import ATTEMPTS, NO_CONNECTION, OPTION_PATH, ClientHandshake, Entropy, Session
from tcpnc_udp.wire.joining import KNOWN, OPTION_PATH_RATE, PathOption, encode_rate
from tcpnc_udp.wire.noise import Rejected

RETRY, MAX_RETRY = 0.2, 1.0  # seconds. At under 100 bytes a try it floods nothing, and a lossy link needs many
LONGEST_RTT = 12.0  # seconds for which the answer to a last try is awaited
NO_OPTIONS: Mapping[int, bytes] = MappingProxyType({})


def _path_options(via: Via, token: bytes = b"") -> dict[int, bytes]:
    options = {OPTION_PATH: PathOption(via.slot, via.backup, token).encode()}
    if via.max_rate is not None:
        options[OPTION_PATH_RATE] = encode_rate(via.max_rate)
    return options


class _Attempts:
    backoff = 1

    def __init__(self, handshake: ClientHandshake, route: Route, now: float, pause: float) -> None:
        self.error: OSError | None = None
        self._handshake, self._route, self._pause = handshake, route, pause
        self._send_at = now
        self._count = 0
        self._sent_at: dict[int, float] = {}  # by attempt

    def deadline(self) -> float:
        return self._send_at

    def poll_transmit(self, now: float) -> list[Transmit]:
        if self.error or now < self._send_at:
            return []
        self._send_at, self._pause = now + self._pause, min(self._pause * self.backoff, MAX_RETRY)
        attempt, self._count = self._count % ATTEMPTS, self._count + 1
        self._sent_at[attempt] = now
        return [(self._route, [self._handshake.initiation(attempt)])]

    def _answer(self, datagram: bytes | memoryview) -> tuple[Session, float] | None:
        """The session, and when the attempt left that this answers."""
        try:
            attempt, session = self._handshake.finish(bytes(datagram))
        except Rejected:
            return None
        return None if self.error or attempt not in self._sent_at else (session, self._sent_at[attempt])


class Dialer(_Attempts):
    def __init__(
        self,
        config: Config,
        route: Route,
        now: float,
        *,
        options: Mapping[int, bytes] = NO_OPTIONS,
        via: Via = ANY_WAY,
        entropy: Entropy = os.urandom,
    ) -> None:
        self._config, self._via, self._entropy = config, via, entropy
        self._timeout = min(config.connect_timeout, config.idle_timeout)
        self._give_up_at = now + self._timeout
        options = {**options, **_path_options(via)}
        super().__init__(ClientHandshake(config.key, options, entropy), route, now, min(RETRY, self._timeout / 32))

    def deadline(self) -> float:
        return min(super().deadline(), self._give_up_at)

    def poll_transmit(self, now: float) -> list[Transmit]:
        if not self.error and now >= self._give_up_at:
            key = "it has a different key" if self._config.key else "it requires a key"
            self.error = TimeoutError(
                f"no answer in {self._timeout:g} s: nothing listens there, a firewall blocks UDP, or {key}"
            )
        return super().poll_transmit(now)

    def receive(self, datagram: bytes | memoryview, now: float, source: Route | None = None) -> Connection | None:
        """The source does not matter: a server may answer from another of its addresses."""
        if (answer := self._answer(datagram)) is None:
            return None
        session, sent_at = answer
        refusal = mismatch(session.options, session.peer_options)
        if refusal or session.peer_id == NO_CONNECTION:
            self.error = ConnectionRefusedError(refusal or "the server takes no more connections")
            return None
        config, via, entropy = self._config, self._via, self._entropy
        return Connection(
            config, session, self._route, now, rtt_guess=now - sent_at, is_client=True, via=via, entropy=entropy
        )


class Joiner(_Attempts):
    """Tries for `seconds`, and then only listens until no answer can come. Several may race for one slot."""

    backoff = 2  # most silences are stalls, in which the tries would only pile up

    def __init__(self, connection: Connection, via: Via, route: Route, now: float, seconds: float = math.inf) -> None:
        if connection.bond is None:
            raise ValueError("the peer takes no further paths")
        self._connection, self._bond, self._via = connection, connection.bond, via
        options = _path_options(via, self._bond.token)
        super().__init__(ClientHandshake(connection.config.key, options, connection.entropy), route, now, RETRY)
        self._joined = False
        self._quiet_at = now + seconds

    def deadline(self) -> float:
        return self._send_at if self._send_at < self._quiet_at else self._quiet_at + LONGEST_RTT

    def poll_transmit(self, now: float) -> list[Transmit]:
        if now >= self._quiet_at + LONGEST_RTT:
            self.error = self.error or TimeoutError("no answer")
        return super().poll_transmit(now) if self._send_at < self._quiet_at else []

    def receive(self, datagram: bytes | memoryview, now: float, source: Route | None = None) -> bool:
        """Says whether the path has joined with this datagram. `source` is where it came from, if not as dialled."""
        connection = self._connection
        if self._joined or (answer := self._answer(datagram)) is None:  # a second path would use the same nonces
            return False
        session, sent_at = answer
        if session.peer_options.get(OPTION_PATH) != KNOWN:
            self._on_unknown(source or self._route)
        elif session.peer_id != NO_CONNECTION and connection.wants_path(self._via.slot):
            connection.add_path(self._bond.bind(session), self._route, self._via, now, now - sent_at)
            self._joined = True
        return self._joined

    def _on_unknown(self, source: Route) -> None:
        """Another machine may share the name, or answer in its place, so only an address that serves us is believed."""
        paths = self._connection.paths
        ours = {path.route.peer[:2] for path in paths.all}
        if ours >= {self._route.peer[:2], source.peer[:2]} and paths.all_lost:
            self.error = ConnectionResetError("the peer no longer knows this connection; it has probably restarted")
            self._connection.on_peer_gone(self.error)

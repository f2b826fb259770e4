"""The client's side of the handshake, towards one address."""

import os
from collections.abc import Mapping
from types import MappingProxyType

from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.route import Route, Transmit
from tcpnc_udp.protocol.services import mismatch
from tcpnc_udp.wire.handshake import ATTEMPTS, NO_CONNECTION, ClientHandshake, Entropy
from tcpnc_udp.wire.noise import Rejected

RETRY = 0.2  # seconds. No back-off: at 60 bytes a try it floods nothing, and a lossy link needs many
NO_OPTIONS: Mapping[int, bytes] = MappingProxyType({})


class Dialer:
    def __init__(
        self,
        config: Config,
        route: Route,
        now: float,
        *,
        options: Mapping[int, bytes] = NO_OPTIONS,
        entropy: Entropy = os.urandom,
    ) -> None:
        self.error: OSError | None = None
        self._config, self._route, self._entropy = config, route, entropy
        self._handshake = ClientHandshake(config.key, options, entropy)
        self._began_at = self._send_at = now
        self._attempts = 0
        self._sent_at: dict[int, float] = {}  # by attempt
        self._timeout = min(config.connect_timeout, config.idle_timeout)

    def deadline(self) -> float:
        return min(self._send_at, self._began_at + self._timeout)

    def poll_transmit(self, now: float) -> list[Transmit]:
        if not self.error and now >= self._began_at + self._timeout:
            key = "it has a different key" if self._config.key else "it requires a key"
            self.error = TimeoutError(
                f"no answer in {self._timeout:g} s: nothing listens there, a firewall blocks UDP, or {key}"
            )
        if self.error or now < self._send_at:
            return []
        self._send_at = now + min(RETRY, self._timeout / 32)
        attempt, self._attempts = self._attempts % ATTEMPTS, self._attempts + 1
        self._sent_at[attempt] = now
        return [(self._route, [self._handshake.initiation(attempt)])]

    def receive(self, datagram: bytes | memoryview, now: float) -> Connection | None:
        try:
            attempt, session = self._handshake.finish(bytes(datagram))
        except Rejected:
            return None
        if self.error or attempt not in self._sent_at:
            return None
        refusal = mismatch(self._handshake.options, session.peer_options)
        if refusal or session.peer_id == NO_CONNECTION:
            self.error = ConnectionRefusedError(refusal or "the server takes no more connections")
            return None
        rtt = now - self._sent_at[attempt]
        return Connection(self._config, session, self._route, now, rtt_guess=rtt, is_client=True, entropy=self._entropy)

"""The server's side of the handshake, and the sorting of one socket's datagrams by connection.

An initiation can be replayed, so it earns only a small response. The connection exists once the client
proves with a second datagram that it holds the session's keys.
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import groupby
from operator import itemgetter

from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.dialer import NO_OPTIONS
from tcpnc_udp.protocol.half_open import MAX_ADDRESSES, HalfOpen, Pending
from tcpnc_udp.protocol.route import Route, Transmit
from tcpnc_udp.protocol.services import mismatch
from tcpnc_udp.wire import handshake
from tcpnc_udp.wire.handshake import ID_BYTES, NO_CONNECTION, Entropy
from tcpnc_udp.wire.noise import Rejected
from tcpnc_udp.wire.protection import OVERHEAD, Datagrams, Opener

AMPLIFICATION = 3  # bytes to an unproven address for each byte from it
MAX_LAST_WORDS = 4096

_connection_id = itemgetter(slice(ID_BYTES))


def rtt_guess(elapsed: float) -> float:
    """The wait for the client's second datagram bounds the RTT from above. A long one more likely means loss."""
    return elapsed if elapsed < 1.2 else 0.25


class Listener:
    def __init__(
        self,
        config: Config,
        *,
        options: Mapping[int, bytes] = NO_OPTIONS,
        entropy: Entropy = os.urandom,
        on_stranger: Callable[[Route], object] = lambda _: None,
    ) -> None:
        """`on_stranger` is told of each initiation that fails the key. None is answered."""
        self._on_stranger = on_stranger
        self.accepting = True
        self._config, self._options, self._entropy = config, options, entropy
        self._connections: dict[bytes, Connection] = {}
        self._half_open = HalfOpen()
        self._last_words: dict[bytes, bytes] = {}  # of finished connections, for clients that missed them
        self._outbox: list[Transmit] = []

    def receive(self, datagrams: Datagrams, route: Route, now: float) -> list[Connection]:
        """The connections that took something in. One that was not returned before is newly accepted."""
        touched: dict[bytes, Connection] = {}
        for prefix, run in groupby(datagrams, _connection_id):
            name, batch = bytes(prefix), list(run)
            if name == NO_CONNECTION:
                for datagram in batch:
                    with suppress(Rejected):
                        self._on_initiation(bytes(datagram), route, now)
            elif connection := self._connections.get(name) or self._accept(name, batch, now):
                if connection.receive(batch, route, now):
                    touched[name] = connection
            elif name in self._last_words and len(batch[0]) > OVERHEAD:
                self._outbox.append((route, [self._last_words[name]]))
        return list(touched.values())

    def poll_transmit(self, now: float) -> list[Transmit]:
        transmits, self._outbox = self._outbox, []
        return transmits

    def forget(self, connection: Connection) -> None:
        self._connections.pop(connection.id, None)
        if connection.last_word:
            self._last_words[connection.id] = connection.last_word
            if len(self._last_words) > MAX_LAST_WORDS:
                del self._last_words[next(iter(self._last_words))]

    @property
    def _has_room(self) -> bool:
        return self.accepting and len(self._connections) < self._config.max_connections

    def _on_initiation(self, datagram: bytes, route: Route, now: float) -> None:
        attempt, message = handshake.parse_initiation(datagram)
        self._half_open.expire(now)
        answered = self._half_open.answered(message)
        if route not in answered and len(answered) >= MAX_ADDRESSES:
            return
        reply = answered[route].reply if route in answered else self._answer(message, route, now)
        if len(response := handshake.response(attempt, reply)) <= AMPLIFICATION * len(datagram):
            self._outbox.append((route, [response]))

    def _answer(self, message: bytes, route: Route, now: float) -> bytes:
        try:
            asked = handshake.ServerHandshake(message, self._config.key)
        except Rejected:
            self._on_stranger(route)
            raise
        welcome = self._has_room and self._half_open.has_room(now) and not mismatch(asked.peer_options, self._options)
        name = self._unused_id() if welcome else NO_CONNECTION
        reply, session = asked.answer(name, self._options, self._entropy)
        if welcome:
            self._half_open.add(Pending(message, reply, session, route, now))
        return reply

    def _accept(self, name: bytes, datagrams: Datagrams, now: float) -> Connection | None:
        self._half_open.expire(now)
        pending = self._half_open.by_id.get(name)
        if pending is None or not any(Opener(pending.session.receiving_key, name).open(datagrams)):
            return None
        self._half_open.remove(pending)
        guess = rtt_guess(now - pending.began_at)
        connection = Connection(
            self._config, pending.session, pending.route, now, rtt_guess=guess, is_client=False, entropy=self._entropy
        )
        if self._has_room:
            self._connections[name] = connection
            return connection
        connection.abort()
        self._outbox += connection.poll_transmit(now)
        self.forget(connection)
        return None

    def _unused_id(self) -> bytes:
        while (name := handshake.new_id(self._entropy)) in self._connections or name in self._half_open.by_id:
            pass
        return name

"""The server's side of the handshake, and the sorting of its datagrams by connection.

An initiation can be replayed, so it earns only a small response. The connection, or a further path of one,
exists once the client proves with a second datagram that it holds the session's keys.
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any

from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.dialer import NO_OPTIONS
from tcpnc_udp.protocol.half_open import MAX_ADDRESSES, HalfOpen, Pending
from tcpnc_udp.protocol.route import Route, Transmit, Via
from tcpnc_udp.protocol.services import mismatch
from tcpnc_udp.wire import handshake
from tcpnc_udp.wire.handshake import NO_CONNECTION, OPTION_PATH, Entropy
from tcpnc_udp.wire.joining import KNOWN, OPTION_PATH_RATE, RATE_ACCEPTED, UNKNOWN, Bond, PathOption, decode_rate
from tcpnc_udp.wire.noise import Rejected
from tcpnc_udp.wire.protection import OVERHEAD, Datagrams, Opener, id_of

AMPLIFICATION = 3  # bytes to an unproven address for each byte from it
MAX_LAST_WORDS = 4096
MAX_FAILURES = 256


def rtt_guess(elapsed: float) -> float:
    """The wait for the client's second datagram bounds the RTT from above. A long one more likely means loss."""
    return elapsed if elapsed < 1.2 else 0.25


def _keep_newest(table: dict[bytes, Any], most: int) -> None:
    while len(table) > most:
        del table[next(iter(table))]


class Listener:
    def __init__(
        self,
        config: Config,
        *,
        options: Mapping[int, bytes] = NO_OPTIONS,
        entropy: Entropy = os.urandom,
        on_stranger: Callable[[Route], object] = lambda _: None,
    ) -> None:
        """`on_stranger` is told of each client that keeps failing the key. None is answered."""
        self._on_stranger = on_stranger
        self.accepting = True
        self._config, self._options, self._entropy = config, options, entropy
        self._connections: dict[bytes, Connection] = {}  # by the IDs of their paths
        self._ids: dict[Connection, list[bytes]] = {}
        self._by_token: dict[bytes, Connection] = {}
        self._half_open = HalfOpen()
        self._last_words: dict[bytes, bytes] = {}  # of finished connections, for clients that missed them
        self._failures: dict[bytes, int] = {}  # Noise messages that did not decrypt, and the attempt of each
        self._outbox: list[Transmit] = []

    def receive(self, datagrams: Datagrams, route: Route, now: float) -> list[Connection]:
        """The connections that took something in. One that was not returned before is newly accepted."""
        touched: dict[Connection, None] = {}
        for prefix, run in groupby(datagrams, id_of):
            name, batch = bytes(prefix), list(run)
            if name == NO_CONNECTION:
                for datagram in batch:
                    with suppress(Rejected):
                        self._on_initiation(bytes(datagram), route, now)
            elif connection := self._connections.get(name) or self._accept(name, batch, now):
                if connection.receive(batch, route, now):
                    touched[connection] = None
            elif name in self._last_words and len(batch[0]) > OVERHEAD:
                self._outbox.append((route, [self._last_words[name]]))
        return list(touched)

    def poll_transmit(self, now: float) -> list[Transmit]:
        transmits, self._outbox = self._outbox, []
        return transmits

    def forget(self, connection: Connection) -> None:
        self._unfile(connection)
        self._last_words |= {path.id: path.last_word for path in connection.paths.all if path.last_word}
        _keep_newest(self._last_words, MAX_LAST_WORDS)

    def _file(self, connection: Connection) -> None:
        self._unfile(connection)
        self._ids[connection] = [path.id for path in connection.paths.all]
        self._connections |= dict.fromkeys(self._ids[connection], connection)
        if connection.bond:
            self._by_token[connection.bond.token] = connection

    def _unfile(self, connection: Connection) -> None:
        for name in self._ids.pop(connection, ()):
            del self._connections[name]
        if connection.bond:
            self._by_token.pop(connection.bond.token, None)

    @property
    def _has_room(self) -> bool:
        return self.accepting and len(self._ids) < self._config.max_connections

    def _on_initiation(self, datagram: bytes, route: Route, now: float) -> None:
        attempt, message = handshake.parse_initiation(datagram)
        self._half_open.expire(now)
        answered = self._half_open.answered(message)
        if route not in answered and len(answered) >= MAX_ADDRESSES:
            return
        try:
            reply = answered[route].reply if route in answered else self._answer(message, route, now)
        except Rejected:
            self._on_failure(attempt, message, route)
            return
        if len(response := handshake.response(attempt, reply)) <= AMPLIFICATION * len(datagram):
            self._outbox.append((route, [response]))

    def _on_failure(self, attempt: int, message: bytes, route: Route) -> None:
        """Damage on the way fails as a wrong key does, but only the key makes the next attempt fail alike."""
        if self._failures.setdefault(message, attempt) != attempt:
            self._on_stranger(route)
        _keep_newest(self._failures, MAX_FAILURES)

    def _answer(self, message: bytes, route: Route, now: float) -> bytes:
        asked = handshake.ServerHandshake(message, self._config.key)
        options, path = dict(self._options), PathOption.decode(asked.peer_options.get(OPTION_PATH))
        token = path.token if path else b""
        owner = self._by_token.get(token) or self._half_open.by_token.get(token)
        if path:
            options[OPTION_PATH] = UNKNOWN if token and not owner else KNOWN
        if decode_rate(asked.peer_options.get(OPTION_PATH_RATE)):
            options[OPTION_PATH_RATE] = RATE_ACCEPTED
        wanted = owner if token else self._has_room and not mismatch(asked.peer_options, options)
        welcome = wanted and self._half_open.has_room(now)
        reply, session = asked.answer(self._unused_id() if welcome else NO_CONNECTION, options, self._entropy)
        if welcome and owner and owner.bond:
            self._half_open.add(Pending(message, reply, owner.bond.bind(session), route, now))
        elif welcome:
            self._half_open.add(Pending(message, reply, session, route, now, path and Bond(session, is_client=False)))
        return reply

    def _accept(self, name: bytes, datagrams: Datagrams, now: float) -> Connection | None:
        self._half_open.expire(now)
        pending = self._half_open.by_id.get(name)
        if pending is None or not any(Opener(pending.session.receiving_key, name).open(datagrams)):
            return None
        return self._establish(pending, now)

    def _establish(self, pending: Pending, now: float) -> Connection | None:
        self._half_open.remove(pending)
        session, route, guess = pending.session, pending.route, rtt_guess(now - pending.began_at)
        path = PathOption.decode(session.peer_options.get(OPTION_PATH)) or PathOption(0, backup=False)
        via = Via(path.slot, backup=path.backup, max_rate=decode_rate(session.peer_options.get(OPTION_PATH_RATE)))
        if path.token:
            if first := self._half_open.by_token.get(path.token):  # this path proves that one's keys too
                self._establish(first, now)
            if joined := self._by_token.get(path.token):
                joined.add_path(session, route, via, now, guess)
                self._file(joined)
            return joined
        connection = Connection(
            self._config, session, route, now, rtt_guess=guess, is_client=False, via=via, entropy=self._entropy
        )
        if self._has_room:
            self._file(connection)
            return connection
        connection.abort()
        self._outbox += connection.poll_transmit(now)
        self.forget(connection)
        return None

    def _unused_id(self) -> bytes:
        while (name := handshake.new_id(self._entropy)) in self._connections or name in self._half_open.by_id:
            pass
        return name

"""A listener whose clients hold the key, and ask for any paths of any connection, finishing the handshake or not.

No connection may get too many paths, or one from a client that knows only its token. Forgetting leaves nothing behind.
"""

import random
from contextlib import suppress

from fuzz.tape import Tape
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire.frames import DATA, Kind
from tcpnc_udp.wire.handshake import NO_CONNECTION, OPTION_PATH, ClientHandshake, Session
from tcpnc_udp.wire.joining import MAX_PATHS, TOKEN_BYTES, Bond, PathOption
from tcpnc_udp.wire.noise import Rejected
from tcpnc_udp.wire.protection import DATA_LANE, Sealer

CONFIG = Config(key=bytes(range(32)), max_connections=3, idle_timeout=30)
ROUTES = [Route((host, port)) for host in "ab" for port in (1, 2)]
PING = DATA.pack(Kind.DATA, 0, 0, 0)
MAX_STEPS = 60


class Clients:
    def __init__(self, tape: Tape) -> None:
        self.tape, self.now, self.entropy = tape, 0.0, random.Random(0).randbytes
        self.listener = Listener(CONFIG, entropy=self.entropy)
        self.bonds: list[Bond] = []
        self.lanes: list[Sealer] = []
        self.impostors: list[Sealer] = []  # of joins without the connection's secret
        self.connections: list[Connection] = []
        self.forgotten: list[Connection] = []

    def ask(self, option: bytes) -> Session | None:
        handshake = ClientHandshake(CONFIG.key, {OPTION_PATH: option}, self.entropy)
        assert not self.listener.receive([handshake.initiation(0)], self.tape.pick(ROUTES), self.now)
        for _, (response, *_) in self.listener.poll_transmit(self.now):
            with suppress(Rejected):
                _, session = handshake.finish(response)
                return None if session.peer_id == NO_CONNECTION else session
        return None

    def option(self, token: bytes) -> bytes:
        return bytes([self.tape.byte() % MAX_PATHS, self.tape.byte()]) + token

    def dial(self) -> None:
        option = self.tape.pick((self.option(b""), self.option(b""), self.tape.blob()[: TOKEN_BYTES + 3]))
        if session := self.ask(option):
            self.lanes.append(lane(session))
            if PathOption.decode(option):
                self.bonds.append(Bond(session, is_client=True))

    def join(self) -> None:
        if self.bonds and (session := self.ask(self.option((bond := self.tape.pick(self.bonds)).token))):
            self.impostors.append(lane(session))
            self.lanes.append(lane(bond.bind(session)))

    def speak(self) -> None:
        if self.lanes:
            datagrams = self.tape.pick(self.lanes[::-1]).seal([PING])
            for connection in self.listener.receive(datagrams, self.tape.pick(ROUTES), self.now):
                assert connection not in self.forgotten
                if connection not in self.connections:
                    self.connections.append(connection)

    def impersonate(self) -> None:
        if self.impostors:
            assert not self.listener.receive(self.tape.pick(self.impostors).seal([PING]), ROUTES[0], self.now)

    def wait(self) -> None:
        self.now += self.tape.pick((0.01, 1, 6, 61))

    def abort(self) -> None:
        if self.connections:
            self.tape.pick(self.connections).abort()

    def turn(self) -> None:
        self.listener.poll_transmit(self.now)
        assert len(self.connections) <= CONFIG.max_connections
        for connection in list(self.connections):
            connection.poll_transmit(self.now)
            slots = [path.via.slot for path in connection.paths.all]
            assert len(set(slots)) == len(slots) and max(slots) < MAX_PATHS
            if connection.finished:
                self.listener.forget(connection)
                self.connections.remove(connection)
                self.forgotten.append(connection)


def lane(session: Session) -> Sealer:
    return Sealer(session.sending_key, session.peer_id, DATA_LANE)


STEPS = [Clients.dial, Clients.impersonate, Clients.wait, Clients.abort] + [Clients.join, Clients.speak] * 4


def check(data: bytes) -> None:
    clients = Clients(tape := Tape(data))
    for _ in range(MAX_STEPS):
        if tape:
            tape.pick(STEPS)(clients)
            clients.turn()
    while clients.connections:
        clients.abort()
        clients.turn()
    # Nothing that was forgotten may still count against the limit.
    clients.now += 100
    for _ in range(CONFIG.max_connections):
        session = clients.ask(PathOption(0, backup=False).encode())
        assert session and clients.listener.receive(lane(session).seal([PING]), ROUTES[0], clients.now)

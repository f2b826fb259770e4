"""A client and a server on a virtual clock, with addresses, and with every datagram open to inspection.

Whatever a test does with it, it checks that what is read is a prefix of what was written, that EOF comes
only after all of it, that no deadline spins, and that no key and nonce seal two frames.
"""

import gc
import heapq
import itertools
import math
import random
import sys
from dataclasses import replace
from functools import cached_property

import pytest

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.protocol.dialer import NO_OPTIONS, Dialer
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire.frames import Ack, Kind
from tcpnc_udp.wire.handshake import NO_CONNECTION
from tcpnc_udp.wire.protection import Opener

SERVER = Route(("server", 9000))
HOME = Route(("home", 5000))
ADAPTIVE, PAPER = Config(), Config(mode="paper")
CLEAN = Emulation(delay=0.02)
TURN = 1e-5  # seconds that a turn of the event loop takes
MAX_EMPTY_TURNS = 3  # in a row, each leaving a deadline that is already due

both_modes = pytest.mark.parametrize("config", [ADAPTIVE, PAPER], ids=lambda config: config.mode)


def settled_count(connection):
    return sum(path.ledger.settled for path in connection.paths.all)


class Packet:
    def __init__(self, sender, address, datagram, now):
        self.sender, self.datagram, self.sent_at = sender, datagram, now
        self.address = address  # the client's, whichever way this goes
        paths = sender.connection.paths.all if sender.connection else []
        self.key = next((path.data_lane._keys._key for path in paths if path.data_lane._id == datagram[:4]), None)

    @cached_property
    def frame(self):
        """The plaintext, or b"" for a handshake datagram. It works within the first key epoch."""
        if self.datagram.startswith(NO_CONNECTION):
            return b""
        data, control = Opener(self.key, self.datagram[:4]).open([self.datagram])
        return (data + control)[0][1]

    @property
    def kind(self):
        return Kind(min(self.frame[0], Kind.DATA)) if self.frame else None


class End:
    """One host, with an application that reads whenever `reading` is set."""

    def __init__(self, pair, config, link):
        self.pair, self.config, self.link = pair, config, link
        self.connection = self.peer = None
        self.written, self.received = bytearray(), 0
        self.reading = self.alive = True
        self.ended = self.closed = self.aborted = self.saw_eof = False
        self.finished_at = None
        self.wake_at = math.inf
        self._empty_turns = 0

    @property
    def error(self):
        return self.connection.error

    @property
    def path(self):
        return self.connection.paths.main

    @property
    def has_all(self):
        return self.received == len(self.peer.written)

    def write(self, size):
        data = self.pair.random.randbytes(size)
        self.written += data
        self.connection.write(data)
        self.wake()

    def write_eof(self):
        self.ended = True
        self.connection.write_eof()
        self.wake()

    def close(self):
        self.ended = self.closed = True
        self.connection.close()
        self.wake()

    def abort(self):
        self.aborted = True
        self.connection.abort()
        self.wake()

    def resume(self):
        self.reading = True
        self.wake()

    def wake(self):
        self.wake_at = self.pair.now

    def forge(self, *frames, data=False):
        """Hand the peer frames of the test's choosing, properly sealed, and let it take one turn."""
        path = self.path
        if data:
            path.record(list(frames), [-1] * len(frames), self.pair.now)
        self.peer.take((path.data_lane if data else path.control_lane).seal(list(frames)), self.pair.address)

    def take(self, datagrams, address):
        if self.alive:
            self._take(datagrams, address)
            self._empty_turns = 0
            self.turn()

    def turn(self):
        connection, now = self.connection, self.pair.now
        self.wake_at = math.inf
        if connection is None or not self.alive:
            return
        self._read()
        busy, settled = connection.receiver.busy, settled_count(connection)
        transmits = connection.poll_transmit(now)
        self.pair.send(self, transmits)
        deadline = connection.deadline()
        assert (deadline is None) == connection.finished
        if deadline is None:
            self._on_finished()
            return
        worked = transmits or busy or settled_count(connection) != settled
        self._empty_turns = self._empty_turns + 1 if deadline <= now and not worked else 0
        assert self._empty_turns <= MAX_EMPTY_TURNS, "the deadline spins"
        self.wake_at = max(deadline, now + TURN)

    def _read(self):
        if not self.reading or self.closed:
            return
        while data := self.connection.read():
            assert data == self.peer.written[self.received : self.received + len(data)], "not a prefix"
            self.received += len(data)
        if self.connection.at_eof:
            assert self.peer.ended and self.has_all, "EOF before the whole stream"
            self.saw_eof = True

    def _on_finished(self):
        if self.finished_at is None:
            self.finished_at = self.pair.now


class Client(End):
    dialer = None

    def turn(self):
        if self.connection or not self.alive:
            super().turn()
            return
        self.pair.send(self, self.dialer.poll_transmit(self.pair.now))
        self.wake_at = math.inf if self.dialer.error else self.dialer.deadline()

    def _take(self, datagrams, address):
        while datagrams and not self.connection:
            self.connection, datagrams = self.dialer.receive(datagrams[0], self.pair.now), datagrams[1:]
        if datagrams:
            self.connection.receive(datagrams, SERVER, self.pair.now)


class Server(End):
    listener = None

    def _take(self, datagrams, address):
        for connection in self.listener.receive(datagrams, address, self.pair.now):
            assert self.connection in (None, connection), "one client was accepted twice"
            self.connection = connection
        self.pair.send(self, self.listener.poll_transmit(self.pair.now))

    def _on_finished(self):
        super()._on_finished()
        self.listener.forget(self.connection)


class Pair:
    """`drop` picks packets to lose. What the server sends to an address that the client has left is lost too."""

    client_kind, server_kind = Client, Server

    def __init__(self, client=ADAPTIVE, server=None, *, link=CLEAN, seed=0, now=0.0, options=(NO_OPTIONS, NO_OPTIONS)):
        self.now, self.random, self.address = now, random.Random(seed), HOME
        self.drop = None
        self.log = []
        self._sealed = {}  # by key and nonce
        self.client = self.client_kind(self, client, Link(replace(link, seed=2 * seed)))
        self.server = self.server_kind(self, server or client, Link(replace(link, seed=2 * seed + 1)))
        self.client.peer, self.server.peer = self.server, self.client
        self.ends = self.client, self.server
        self.client.dialer = Dialer(client, SERVER, now, options=options[0], entropy=self.random.randbytes)
        self.server.listener = Listener(self.server.config, options=options[1], entropy=self.random.randbytes)
        self._in_flight, self._order = [], itertools.count()
        self.client.wake()

    @property
    def finished(self):
        return all(end.finished_at is not None for end in self.ends)

    def set_link(self, link):
        self.client.link.emulation = self.server.link.emulation = link

    def limit_mtu(self, size):
        self.drop = lambda packet: len(packet.datagram) > size

    def roam(self, host, port):
        self.address = Route((host, port))

    def latest_ack(self, sender):
        frame = next(
            packet.frame for packet in reversed(self.log) if packet.sender is sender and packet.kind is Kind.ACK
        )
        return Ack.decode(frame, 0, 0)

    def send(self, sender, transmits):
        for route, datagrams in transmits:
            for datagram in datagrams:
                assert len(datagram) <= sender.config.max_datagram
                packet = Packet(
                    sender, (route.local or self.address) if sender is self.client else route, datagram, self.now
                )
                self.log.append(packet)
                if packet.key:
                    assert self._sealed.setdefault((packet.key, datagram[4:8]), datagram) == datagram, (
                        "a nonce is reused"
                    )
                if not (self.drop and self.drop(packet)):
                    for when, copy in self.link_of(packet).send(datagram, self.now):
                        heapq.heappush(self._in_flight, (when, next(self._order), packet, copy))

    def link_of(self, packet):
        return packet.sender.link

    def reaches_client(self, address):
        return address == self.address

    def run(self, seconds, until=None):
        """Let that much time pass, or less once `until` holds. Returns whether it does."""
        stop, client, server, in_flight = self.now + seconds, self.client, self.server, self._in_flight
        while not (until and until()):
            end = client if client.wake_at <= server.wake_at else server
            arrival = in_flight[0][0] if in_flight else math.inf
            when = min(arrival, end.wake_at)
            self.now = max(self.now, min(when, stop))
            if when > stop:
                return False
            if arrival == when:
                self._deliver()
            else:
                end.turn()
        return True

    def connect(self):
        """Run until both ends are connected and the handshake's last datagrams have landed."""
        assert self.run(60, lambda: self.server.connection and not self._in_flight)
        return self

    def deliver_all(self, seconds=60):
        assert self.run(seconds, lambda: self.client.has_all and self.server.has_all), self.describe()

    def finish_cleanly(self, seconds=60):
        """End both streams, and check that both ends finish with all of them and no error."""
        assert self.run(seconds, lambda: self.server.connection)
        for end in self.ends:
            end.write_eof()
        assert self.run(seconds, lambda: self.finished), self.describe()
        assert [end.error for end in self.ends] == [None, None]
        assert all(end.saw_eof or end.closed for end in self.ends)

    def describe(self):
        states = [(end.received, len(end.peer.written), end.connection and end.error) for end in self.ends]
        return f"at {self.now:.3f} s, client and server have (read, of, error) {states}"

    def _deliver(self):
        """Datagrams that arrive together from one address make one batch, as they would from a socket."""
        when, _, packet, datagram = heapq.heappop(self._in_flight)
        batch = [datagram]
        while self._in_flight and self._in_flight[0][0] == when:
            other = self._in_flight[0][2]
            if other.sender is not packet.sender or other.address != packet.address:
                break
            batch.append(heapq.heappop(self._in_flight)[3])
        if packet.sender is self.client or self.reaches_client(packet.address):
            packet.sender.peer.take(batch, packet.address)


def connected(*configs, **options):
    return Pair(*configs, **options).connect()


def footprint(root):
    """The bytes of all the data that an object holds."""
    sizes, waiting = {}, [root]
    while waiting:
        if id(item := waiting.pop()) not in sizes and not callable(item):
            sizes[id(item)] = sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return sum(sizes.values())

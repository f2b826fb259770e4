"""A connection whose peer holds the keys and sends nonsense, much of it nearly right.

The connection may fail with one of its own errors. It must not raise, spin, outgrow its window or hang.
"""

import json
import random
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

from fuzz.tape import Tape
from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.route import Route, Via
from tcpnc_udp.protocol.stream.stream import Stream
from tcpnc_udp.wire import datagrams, records
from tcpnc_udp.wire.frames import CLOSE, DATA, LOW_32, PIECE, Kind
from tcpnc_udp.wire.handshake import OPTION_PATH, OPTION_TUNNEL, Session
from tcpnc_udp.wire.joining import KNOWN, MAX_PATHS
from tcpnc_udp.wire.protection import CONTROL_LANE, DATA_LANE, Sealer

TUNNELS = [{OPTION_TUNNEL: bytes([version])} for version in (1, 2, 3)]
OPTIONS = [
    {OPTION_PATH: KNOWN} | service for service in [{}, {}, *TUNNELS, datagrams.offer(None), datagrams.offer(0.1)]
]
ROUTES = [Route((host, port)) for host in "aab" for port in (1, 1, 2)]
IDLE_TIMEOUT = 4.0
MAX_WINDOW = 1 << 20
MAX_STREAMS = 3
MAX_STEPS = 200
MAX_TURNS = 2000  # at one instant; each of them sends something or decodes
OFFSETS = (0, 0, 0, 1, 1, 2, 3, 5, 9, 39, 40, 300, 1024, 1025, 0xFFFF, -1, -2, -40, 1 << 31)
CONFIGS = [
    Config(
        mode=mode, redundancy=redundancy, idle_timeout=IDLE_TIMEOUT, max_window=MAX_WINDOW, max_connections=MAX_STREAMS
    )
    for mode in ("adaptive", "paper")
    for redundancy in (None, 1.5)
]
ACK = struct.Struct("!BIHHHIHHIHH")


class Target:
    configs = tuple(CONFIGS)
    interfaces_vanish = True

    def __init__(self, tape: Tape) -> None:
        self.tape, self.now, self.route = tape, 0.0, ROUTES[0]
        self.options, self.is_client = tape.pick(OPTIONS), tape.pick((False, True))
        self.all_lanes: dict[bytes, list[Sealer]] = {}  # by the ID of each path
        self.streams: list[Stream] = []
        self.nonces: set[bytes] = set()  # behind the ID, which stands for the key
        self.connection = Connection(
            tape.pick(self.configs),
            self.new_session(),
            self.route,
            self.now,
            rtt_guess=tape.pick((0.05, 0, 1)),
            is_client=self.is_client,
            entropy=bytes,  # so that the fuzzer can answer a challenge
        )
        self.path: Path = self.connection.paths.main
        self.batch: list[bytes] = []
        self.write()
        self.turn()

    @property
    def lanes(self) -> list[Sealer]:
        return self.all_lanes[self.path.id]

    def new_session(self) -> Session:
        name = (len(self.all_lanes) + 1).to_bytes(4)
        self.all_lanes[name] = [Sealer(name * 8, name, lane) for lane in (DATA_LANE, CONTROL_LANE)]
        return Session(name, name, self.options, name[::-1] * 8, name * 8, self.options)

    def offset(self) -> int:
        return self.tape.pick(OFFSETS)

    def tame(self, value: int, least: int, most: int) -> int:
        """Mostly keep a value legal, or few inputs would get past their first frame."""
        return value if self.tape.byte() > 248 else max(min(value, most), least)

    def send(self, lane: int, frame: bytes) -> None:
        self.batch += self.lanes[lane].seal([frame])

    def data_frame(self) -> bytes:
        tape, first = self.tape, self.connection.receiver.decoder.decoded + self.offset()
        first = self.tame(first, 0, self.connection.receiver.decoder.decoded + 10)
        seed = tape.pick((0, 0, 1, 2, 3))
        count = self.tame(self.offset() & 0xFFFF, min(seed, 1), 30)
        return DATA.pack(Kind.DATA + tape.byte() % 8, first & LOW_32, count, seed) + (self.symbol() if count else b"")

    def record(self) -> records.Record:
        kind = self.tape.pick((*records.Kind, records.Kind.OPEN, records.Kind.DATA))
        addressed = kind is records.Kind.OPEN and self.options.get(OPTION_TUNNEL) == b"\3" and self.tape.byte() & 1
        data = b"data" if kind is records.Kind.DATA or addressed else b""
        return records.Record(kind, self.tape.byte() % 6, self.offset() & LOW_32, data)

    def fragment(self) -> datagrams.Fragment:
        flags = self.tape.byte() << 8 & (datagrams.FIRST | datagrams.LAST)
        return datagrams.Fragment(self.offset() & LOW_32, self.offset() & 0xFFFF, flags, b"data")

    def symbol(self) -> bytes:
        tape, streams = self.tape, self.connection.streams
        if self.connection.datagrams and tape.byte() < 240:
            clock, life = int(self.now * 1e6) + 1000 * self.offset(), tape.pick((0, 0.1, 30))
            fragments = [self.fragment() for _ in range(tape.byte() % 4)]
            return datagrams.Packet(clock, life, self.offset(), fragments).encode()
        if streams and tape.byte() < 240:
            version = records.LinkedRecords() if streams.independent else records.OrderedRecords()
            [symbol] = version.write(self.record(), self.offset() & 0xFFFF, 500)
            for _ in range(tape.pick((0, 0, 1, 3))):
                symbol = version.join(symbol, self.record())
            return symbol
        return self.tape.pick((b"\0\1x", b"\0\1y", b"\0\1x\0\0", b"\0\0z", b"\0\0", b"")) or self.tape.blob()

    def any_frame(self) -> None:
        self.send(self.tape.byte() & 1, self.tape.blob())

    def data(self) -> None:
        self.send(DATA_LANE, self.data_frame())

    def piece(self) -> None:
        tape = self.tape
        header = PIECE.pack(Kind.PIECE, self.lanes[0].serial + self.offset() & LOW_32, tape.byte() % 3, tape.byte() % 6)
        self.send(CONTROL_LANE, header + self.data_frame())

    def ack(self) -> None:
        tape, encoder, ledger = self.tape, self.connection.sender.encoder, self.path.ledger
        seen = tape.pick((encoder.end - self.offset(), encoder.first + self.offset()))
        largest = tape.pick((ledger.next - 1 - self.offset(), ledger.largest + self.offset()))
        seen, largest = self.tame(seen, 0, encoder.end), self.tame(largest, max(ledger.largest, 0), ledger.next - 1)
        span = min(max(largest + 1, 1), tape.pick((1, 8, 64, 3584)))
        undecoded, window, deficit, latest, previous, delay = (self.offset() & 0xFFFF for _ in range(6))
        latest = self.tame(latest, 0, largest)
        clock = int(self.now * 1e6) + self.offset() * tape.pick((1, 1000)) & LOW_32
        fields = undecoded, 0xFFFF - window, deficit, largest & LOW_32, latest, previous, clock, delay, span
        missing = random.Random(tape.byte()).getrandbits(span) & ~1 if tape.byte() & 1 else 0
        self.send(CONTROL_LANE, ACK.pack(Kind.ACK, seen & LOW_32, *fields) + missing.to_bytes(span // 8 + 1, "little"))

    def word(self) -> None:
        close = CLOSE.pack(Kind.CLOSE, self.connection.sender.encoder.end - self.offset() & LOW_32)
        echo = bytes([Kind.ECHO]) + self.tape.pick((0, 548, 1200, 1472, 9000)).to_bytes(8)
        report = datagrams.REPORT.pack(Kind.REPORT, abs(self.offset()))
        self.send(CONTROL_LANE, self.tape.pick((echo, bytes([Kind.PROBE]), close, report, b"\6", b"\7")))

    def renumber(self) -> None:
        lane = self.tape.pick(self.lanes)
        lane.serial = max(0, lane.serial + self.tape.pick((1, 2, 10, 9000, -1, -3, -9000)))

    def move(self) -> None:
        self.route = self.tape.pick(ROUTES)

    def change_paths(self) -> None:
        connection, tape = self.connection, self.tape
        slot, action = tape.pick((0, 1, 2, 0, 1, MAX_PATHS - 1)), tape.byte() % 8
        if action < 2:
            via = Via(slot, backup=tape.byte() > 200)
            connection.add_path(self.new_session(), self.route, via, self.now, tape.pick((0.05, 0, 1)))
        elif action == 2 and self.interfaces_vanish:
            connection.drop_path(slot)
        self.path = connection.paths.in_slot(slot) or self.path  # which may be gone

    def write(self) -> None:
        connection, data = self.connection, bytes(self.tape.pick((1, 1200, 5000, 30_000)))
        if connection.datagrams:
            connection.datagrams.send(self.tape.byte() % 3, data, self.now)
            return
        if connection.streams is None:
            if not connection.sender.ended:
                connection.write(data)
            return
        self.streams += [stream for stream in connection.streams.take_news() if stream not in self.streams]
        if self.is_client and len(connection.streams) < MAX_STREAMS:
            self.streams.append(connection.streams.open())
        if self.streams:
            with suppress(RuntimeError):  # it has ended
                self.tape.pick(self.streams).write(data)

    def application(self) -> None:
        connection = self.connection
        calls: list[Callable[[], object]] = [connection.read, connection.read, connection.write_eof, connection.close]
        if self.streams:
            stream = self.tape.pick(self.streams)
            calls += [lambda: stream.read(self.now), stream.write_eof, stream.reset, stream.abort, stream.release] * 3
        self.tape.pick(calls)()

    def wait(self) -> None:
        self.turn()
        self.now += self.tape.pick((0, 1e-6, 0.001, 0.02, 0.1, 1.5))
        self.turn()

    @property
    def settled(self) -> int:
        return sum(path.ledger.settled for path in self.connection.paths.all)

    def turn(self) -> None:
        connection, empty_turns = self.connection, 0
        connection.receive(self.batch, self.route, self.now)
        self.batch = []
        if connection.datagrams:
            connection.datagrams.take()
        for _ in range(MAX_TURNS):
            busy, settled = connection.receiver.busy, self.settled
            transmits = connection.poll_transmit(self.now)
            for datagram in (datagram for _, batch in transmits for datagram in batch):
                assert len(datagram) <= 1472 and datagram[:8] not in self.nonces
                self.nonces.add(datagram[:8])
            deadline = connection.deadline()
            if deadline is None or deadline > self.now:
                return
            empty_turns = 0 if transmits or busy or self.settled != settled else empty_turns + 1
            assert empty_turns <= 3, "the deadline spins"
        raise AssertionError("it never stops sending")

    def fall_silent(self) -> None:
        connection = self.connection
        self.turn()
        json.dumps(asdict(connection.statistics()), allow_nan=False)  # as a trace would
        assert len(connection.read(4 * MAX_WINDOW)) <= 2 * MAX_WINDOW
        assert len(connection.streams or ()) <= MAX_STREAMS
        for _ in range(2):  # the idle timeout, then the wait for an answer to CLOSE
            self.now += IDLE_TIMEOUT + 0.001
            self.turn()
        assert connection.finished, "it hangs"
        assert isinstance(
            connection.error, ProtocolError | TimeoutError | ConnectionResetError | BrokenPipeError | None
        )


STEPS = [Target.ack, Target.wait, Target.data] * 3 + [Target.write] * 2
STEPS += [Target.any_frame, Target.piece, Target.word, Target.renumber, Target.move, Target.application]
STEPS += [Target.change_paths] * 2


def check(data: bytes) -> None:
    target = Target(Tape(data))
    for _ in range(MAX_STEPS):
        if not target.tape or target.connection.finished:
            break
        target.tape.pick(STEPS)(target)
    target.fall_silent()

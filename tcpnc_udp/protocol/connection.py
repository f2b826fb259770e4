"""One established connection: joins its packets, its paths and a scheduler, and sorts frames among them.

Invariant: read() gives a prefix of what the peer wrote, and at_eof is true only after all of it.
"""

import math
import os
from collections.abc import Mapping
from itertools import groupby

from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.closing import Closing, State
from tcpnc_udp.protocol.datagrams.channel import DatagramChannel
from tcpnc_udp.protocol.liveness import Liveness
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.route import ANY_WAY, Route, Transmit, Via
from tcpnc_udp.protocol.scheduler.adaptive import AdaptiveScheduler
from tcpnc_udp.protocol.scheduler.paper import PaperScheduler
from tcpnc_udp.protocol.scheduler.scheduler import Scheduler
from tcpnc_udp.protocol.snapshot import snapshot
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.protocol.stream.ends import Unread, Unsent
from tcpnc_udp.protocol.stream.multiplexer import Multiplexer
from tcpnc_udp.protocol.stream.receiver import Receiver
from tcpnc_udp.protocol.stream.sender import Sender
from tcpnc_udp.wire.datagrams import agreed_latency
from tcpnc_udp.wire.frames import Ack, Kind, Reason
from tcpnc_udp.wire.handshake import OPTION_DATAGRAMS, OPTION_PATH, OPTION_TUNNEL, Entropy, Session
from tcpnc_udp.wire.joining import Bond
from tcpnc_udp.wire.protection import MAX_DATAGRAM, OVERHEAD, Arrivals, Datagrams, id_of


class Connection:
    def __init__(
        self,
        config: Config,
        session: Session,
        route: Route,
        now: float,
        *,
        rtt_guess: float,
        is_client: bool,
        via: Via = ANY_WAY,
        entropy: Entropy = os.urandom,
    ) -> None:
        self.config, self.entropy, self._is_client = config, entropy, is_client
        self.peer_options: Mapping[int, bytes] = session.peer_options
        self.bond = Bond(session, is_client=is_client) if session.agreed(OPTION_PATH) else None
        self.paths = Paths(self._new_path(session, route, via, now, rtt_guess))
        self.streams: Multiplexer | None = None  # of a tunnel, which has no use for write() and read()
        if version := session.version_of(OPTION_TUNNEL):
            self.streams = Multiplexer(version, config, self.paths.longest_rtt, is_client=is_client)
        self._unsent, self._unread = Unsent(), Unread()
        self.datagrams: DatagramChannel | None = None  # in place of any stream
        if session.agreed(OPTION_DATAGRAMS):
            self.datagrams = DatagramChannel(config, self.paths, agreed_latency(session, is_client=is_client), now)
        self.sender, self.receiver, self.scheduler = self._parts(now)
        self._closing = Closing(self.sender, self.receiver, self.paths, config.idle_timeout)
        self._liveness = Liveness(config.idle_timeout, self.sender, self.paths, now, can_rejoin=self.bondable)
        self._decoded_in_poll = False  # so the owner needs another turn, to read
        self._polled_at = now
        self._heard_control = False  # since then

    def _parts(self, now: float) -> tuple[Sender, Receiver, Scheduler]:
        if datagrams := self.datagrams:
            return datagrams.sender, datagrams.receiver, datagrams.scheduler
        config = self.config
        sender = Sender(self.streams or self._unsent, config.max_window, now)
        receiver = Receiver(self.streams or self._unread, config.max_window)
        mode = PaperScheduler if config.mode == "paper" else AdaptiveScheduler
        return sender, receiver, mode(config, sender, self.paths, now)

    # The stream

    @property
    def buffered(self) -> int:
        return self._unsent.size

    @property
    def unacknowledged(self) -> int:
        """Bytes, with the end of the stream counting as one."""
        return self.sender.unacknowledged + (self.sender.ended and not self.sender.complete)

    @property
    def bytes_held(self) -> int:
        """About how much data it keeps in memory, in both directions."""
        decoder = self.receiver.decoder
        return self.sender.unacknowledged + self._unread.size + (decoder.end - decoder.decoded) * MAX_DATAGRAM

    @property
    def at_eof(self) -> bool:
        return self.receiver.whole and not self._unread.size

    @property
    def finished(self) -> bool:
        return self._closing.state is State.FINISHED and not self._closing.frames

    @property
    def peer_closed(self) -> bool:
        """The peer has ended the whole connection in good order, so nothing more can be written."""
        return self._closing.peer_closed and self._closing.state is State.FINISHED

    @property
    def error(self) -> OSError | None:
        return self._closing.error

    def write(self, data: bytes) -> None:
        if self.sender.ended or self.streams or self.datagrams:
            raise RuntimeError("cannot write after the end of the stream, or past a tunnel's streams")
        if self._closing.state is State.OPEN:
            self._unsent.add(data)
        elif data and not self.error:
            self._closing.error = BrokenPipeError("the peer has closed the connection")

    def write_eof(self) -> None:
        self.sender.ended = True

    def read(self, limit: int = 1 << 18) -> bytes:
        if data := self._unread.take(limit):
            self.receiver.on_read()
        return data

    def close(self) -> None:
        """End our stream, and drop what is left of the peer's."""
        self.write_eof()
        self.receiver.discarding = True
        self.read(self._unread.size)

    def abort(self, reason: Reason | None = None) -> None:
        self._closing.abort(reason)

    def on_peer_gone(self, error: OSError) -> None:
        self._closing.on_peer_gone(error)

    def statistics(self) -> Statistics:
        return snapshot(self.scheduler, self.receiver, self.datagrams.statistics() if self.datagrams else None)

    # The paths

    @property
    def bondable(self) -> bool:
        return self.bond is not None

    @property
    def route(self) -> Route:
        return self.paths.main.route

    @property
    def routes(self) -> list[Route]:
        return [path.route for path in self.paths.all]

    @property
    def lost_slots(self) -> set[int]:
        return self.paths.lost_slots

    def wants_path(self, slot: int) -> bool:
        open_ = self._closing.state is not State.FINISHED
        return open_ and (slot in self.paths.lost_slots or self.paths.in_slot(slot) is None)

    def add_path(self, session: Session, route: Route, via: Via, now: float, rtt_guess: float) -> None:
        """It replaces the path in its slot."""
        old = self.paths.in_slot(via.slot)
        self.paths.add(self._new_path(session, route, via, now, rtt_guess), now)
        if old:
            self._remove_path(old, now)

    def drop_path(self, slot: int) -> None:
        """Its interface has gone. The last path only counts as lost."""
        if path := self.paths.in_slot(slot):
            path.contact.doubt()
            if self.paths.several:
                self._remove_path(path, self._polled_at)

    def ping(self) -> None:
        """Ask for a sign of life on every path."""
        for path in self.paths.all:
            path.contact.ping()

    def doubt_paths(self, now: float) -> None:
        """The machine has woken or changed its addresses."""
        for path in self.paths.all:
            path.contact.doubt()
        self.paths.review(now)

    def _new_path(self, session: Session, route: Route, via: Via, now: float, rtt_guess: float) -> Path:
        config, is_client = self.config, self._is_client
        return Path(config, session, route, via, now, rtt_guess=rtt_guess, is_client=is_client, entropy=self.entropy)

    def _remove_path(self, path: Path, now: float) -> None:
        self.paths.remove(path, now)
        self.scheduler.on_path_removed(path)

    # Datagrams and time

    def receive(self, datagrams: Datagrams, route: Route, now: float) -> bool:
        """Take in datagrams from one address, and say whether any was authentic and new."""
        if not self.paths.several:
            return self._receive(self.paths.all[0], datagrams, route, now)
        fresh = False
        for name, run in groupby(datagrams, id_of):
            if path := self.paths.with_id(bytes(name)):
                fresh |= self._receive(path, list(run), route, now)
        return fresh

    def poll_transmit(self, now: float) -> list[Transmit]:
        """Run due timers, and give a bounded batch of datagrams to send."""
        closing, paths = self._closing, self.paths
        transmits: list[Transmit] = []
        self._decoded_in_poll, self._heard_control, self._polled_at = False, False, now
        try:
            if closing.state is State.OPEN:
                transmits = self._poll_open(now)
            if not self._decoded_in_poll:
                closing.poll(now)
        except (ProtocolError, TimeoutError) as error:
            closing.fail(error)
        if closing.state is not State.OPEN:
            for path in paths.all:
                transmits += path.seal(closing.frames, [])
                if closing.frames:
                    path.last_word = transmits[-1][1][-1]
            closing.frames = []
        return transmits

    def deadline(self) -> float | None:
        """When poll_transmit() is next due, which may be in the past. None once finished."""
        closing, paths = self._closing, self.paths
        if self.finished:
            return None
        if closing.frames or self._decoded_in_poll:
            return -math.inf
        if closing.state is State.CLOSING:
            return closing.deadline()
        deadline = min(self.receiver.due_at, closing.deadline(), self._liveness.deadline())
        for path in paths.all:
            due_at = -math.inf if path.outbox or path.acknowledger.frames else path.acknowledger.due_at
            deadline = min(deadline, due_at, self.scheduler.deadline(path))
        return min(deadline, paths.review_at)

    def answer_by(self) -> float | None:
        """The deadline, for an owner that polls soon anyway. It costs less to find while only data arrives."""
        if self._heard_control or self._closing.state is not State.OPEN or self.receiver.busy:
            return self.deadline()
        return min([-math.inf if path.acknowledger.frames else path.acknowledger.due_at for path in self.paths.all])

    def _poll_open(self, now: float) -> list[Transmit]:
        paths, receiver, sender = self.paths, self.receiver, self.sender
        self._liveness.check(now)
        if now >= receiver.due_at:
            self._decoded_in_poll = not receiver.discarding
            receiver.work(now)
        paths.review(now)
        for path in paths.forsaken(now) if paths.lost_slots else ():
            self._remove_path(path, now)
        transmits, end = [], sender.encoder.end
        for path in paths.all:
            control = receiver.acks(path.acknowledger, now)
            if path.mtu.searching:
                bulk = sender.has_more_than(path.payload_size) and paths.is_working(path)
                control += path.size_probes(now, bulk=bulk)
            if (data := self.scheduler.poll(path, now)) or control or path.outbox:
                transmits += path.seal(control, data)
        if sender.encoder.end > end:
            self._liveness.on_moved(now)
        paths.watch(now)
        return transmits

    def _receive(self, path: Path, datagrams: Datagrams, route: Route, now: float) -> bool:
        if self._closing.state is State.FINISHED:
            return False
        data, control = path.opener.open(datagrams)
        newest, decoder = path.newest_arrivals, self.receiver.decoder
        rank = decoder.rank
        try:
            fresh = bool(data) and self._on_data(path, data, now)
            for serial, frame in control:
                fresh |= self._on_control(path, serial, frame, route, now)
        except ProtocolError as error:
            self._closing.fail(error)
            return True
        if not fresh:
            return False
        if len(data) + len(control) == len(datagrams):
            path.wire_bytes_received += sum(map(len, datagrams))
        else:
            path.wire_bytes_received += sum(OVERHEAD + len(frame) for _, frame in data + control)
        downloading = decoder.rank > rank and not self.receiver.whole
        self._liveness.on_heard(path, now, downloading=downloading, in_use=bool(self.streams and len(self.streams)))
        if not self._is_client and route != path.route and newest != path.newest_arrivals:
            path.challenge(route, now)
        return True

    def _on_data(self, path: Path, frames: Arrivals, now: float) -> bool:
        if self._closing.state is State.OPEN:
            return self.receiver.on_frames(frames, path.acknowledger, now)
        # CLOSE is the only acknowledgement from here on, and what it says must not change.
        if fresh := sum(path.acknowledger.arrivals.admit(serial) for serial, _ in frames) > 0:
            self._closing.heard()
        return fresh

    def _on_control(self, path: Path, serial: int, frame: bytes, route: Route, now: float) -> bool:
        if self._closing.state is State.FINISHED or not path.admit_control(serial):
            return False
        self._heard_control = True
        match frame[0]:  # unknown kinds are for later versions
            case Kind.ACK if serial > path.newest_ack:
                path.newest_ack = serial
                self.scheduler.on_ack(path, Ack.decode(frame, self.sender.encoder.first, path.ledger.next), now)
            case Kind.PIECE:
                if whole := path.pieces.add(frame, path.acknowledger.arrivals.largest):
                    self._on_data(path, [whole], now)
            case Kind.PROBE:
                path.on_probe(frame, path.route if self._is_client else route)
            case Kind.ECHO:
                path.on_echo(frame, now)
            case Kind.REPORT if self.datagrams:
                self.datagrams.on_report(frame)
            case Kind.CLOSE | Kind.CLOSED | Kind.RESET:
                self._closing.on_frame(frame, now)
        return True

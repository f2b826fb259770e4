"""One established connection: joins a sender, a receiver and a path, and sorts frames among them.

Invariant: read() gives a prefix of what the peer wrote, and at_eof is true only after all of it.
"""

import math
import os
from collections.abc import Mapping

from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.closing import Closing, State
from tcpnc_udp.protocol.liveness import Liveness
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.roaming import Roaming
from tcpnc_udp.protocol.route import Route, Transmit
from tcpnc_udp.protocol.scheduler.adaptive import AdaptiveSender
from tcpnc_udp.protocol.scheduler.paper import PaperSender
from tcpnc_udp.protocol.scheduler.scheduler import Sender
from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.protocol.stream.receiver import Receiver
from tcpnc_udp.wire.frames import TOKEN, TOKEN_BYTES, Ack, Kind, Reason, unpack
from tcpnc_udp.wire.handshake import Entropy, Session
from tcpnc_udp.wire.pieces import Reassembler
from tcpnc_udp.wire.protection import OVERHEAD, Arrivals, Datagrams, Opener
from tcpnc_udp.wire.replay import ReplayWindow

MIN_RTT_GUESS = 1e-4
DOWNLOAD_PAUSE = 1.0  # seconds between the pings of an end that is receiving a stream
DOWNLOAD_PAUSE_RTTS = 4
MAX_UNSETTLED = 1 << 20  # transmissions; stops the record growing for a peer that talks and never acknowledges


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
        entropy: Entropy = os.urandom,
    ) -> None:
        self.id = session.local_id
        self.peer_options: Mapping[int, bytes] = session.peer_options
        self.last_word: bytes | None = None  # the datagram that told the peer of the end
        self.path = Path(session, route, max(rtt_guess, MIN_RTT_GUESS), config, now)
        self.sender: Sender = (PaperSender if config.mode == "paper" else AdaptiveSender)(config, self.path, now)
        self.receiver = Receiver(config.max_window)
        self.opener = Opener(session.receiving_key, session.local_id)
        self.control_arrivals = ReplayWindow()
        self._idle_timeout = config.idle_timeout
        self._closing = Closing(self.sender, self.receiver)
        self._liveness = Liveness(config.idle_timeout, now, is_client=is_client)
        self._roaming = Roaming(entropy)
        self._pieces = Reassembler()
        self._outbox: list[tuple[Route, bytes]] = []  # probes and echoes, which may be for another address
        self._newest_ack = -1
        self._decoded_in_poll = False  # so the owner needs another turn, to read
        self._wire_bytes_sent = self._wire_bytes_received = 0
        if is_client:
            self.sender.ping()  # the server accepts only once it hears from us again

    @property
    def route(self) -> Route:
        return self.path.route

    @property
    def buffered(self) -> int:
        return self.sender.unsent.size

    @property
    def at_eof(self) -> bool:
        return self.receiver.whole and not self.receiver.unread.size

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
        if self.sender.ended:
            raise RuntimeError("cannot write after the end of the stream")
        if self._closing.state is State.OPEN:
            self.sender.write(data)
        elif data and not self.error:
            self._closing.error = BrokenPipeError("the peer has closed the connection")

    def write_eof(self) -> None:
        self.sender.ended = True

    def read(self, limit: int = 1 << 18) -> bytes:
        return self.receiver.read(limit)

    def close(self) -> None:
        """End our stream, and drop what is left of the peer's."""
        self.write_eof()
        self.receiver.discard()

    def abort(self, reason: Reason | None = None) -> None:
        self._closing.abort(reason)

    def receive(self, datagrams: Datagrams, route: Route, now: float) -> bool:
        """Take in datagrams from one address, and say whether any was authentic and new."""
        if self._closing.state is State.FINISHED:
            return False
        data, control = self.opener.open(datagrams)
        receiver = self.receiver
        newest, rank = (receiver.arrivals.largest, self.control_arrivals.largest), receiver.decoder.rank
        try:
            fresh = bool(data) and self._on_data(data, now)
            for serial, frame in control:
                fresh |= self._on_control(serial, frame, route, now)
        except ProtocolError as error:
            self._closing.fail(error)
            return True
        if not fresh:
            return False
        if len(data) + len(control) == len(datagrams):
            self._wire_bytes_received += sum(map(len, datagrams))
        else:
            self._wire_bytes_received += sum(OVERHEAD + len(frame) for _, frame in data + control)
        if receiver.decoder.rank > rank and not receiver.whole:
            self._on_download(now)
        self._liveness.heard(now)
        if route != self.path.route and newest != (receiver.arrivals.largest, self.control_arrivals.largest):
            self._challenge(route, now)
        return True

    def poll_transmit(self, now: float) -> list[Transmit]:
        """Run due timers, and give a bounded batch of datagrams to send."""
        closing, seal = self._closing, self.path.control_lane.seal
        datagrams: list[bytes] = []
        self._decoded_in_poll = False
        try:
            if closing.state is State.OPEN:
                datagrams = self._poll_open(now)
            if not self._decoded_in_poll:
                closing.poll(now)
        except (ProtocolError, TimeoutError) as error:
            closing.fail(error)
        transmits = []
        for route, frame in self._outbox:
            if route == self.route:
                datagrams += seal([frame])
            else:
                transmits.append((route, seal([frame])))
        self._outbox.clear()
        if closing.frames:
            datagrams += seal(closing.frames)
            self.last_word, closing.frames = datagrams[-1], []
        if datagrams:
            transmits.append((self.route, datagrams))
        self._wire_bytes_sent += sum(sum(map(len, batch)) for _, batch in transmits)
        return transmits

    def deadline(self) -> float | None:
        """When poll_transmit() is next due, which may be in the past. None once finished."""
        closing, liveness = self._closing, self._liveness
        if self.finished:
            return None
        if self._outbox or closing.frames or self._decoded_in_poll:
            return -math.inf
        if closing.state is State.CLOSING:
            return closing.deadline()
        timers = liveness.ping_at(self._waiting_since), liveness.dead_at, self._waiting_since + self._idle_timeout
        return min(closing.deadline(), self.sender.deadline(), self.receiver.deadline(), *timers)

    def statistics(self) -> Statistics:
        sender, decoder, path = self.sender, self.receiver.decoder, self.path
        metrics = path.governor.metrics()
        return Statistics(
            bytes_acknowledged=sender.encoder.bytes_dropped,
            bytes_delivered=self.receiver.bytes_delivered,
            wire_bytes_sent=self._wire_bytes_sent,
            wire_bytes_received=self._wire_bytes_received,
            packets_sent=sender.encoder.end,
            repairs_sent=sender.repairs_sent,
            packets_lost=sender.packets_lost,
            packets_seen=decoder.seen,
            packets_delivered=decoder.decoded,
            timeouts=sender.timeouts,
            rtt=path.rtt.smoothed,
            base_rtt=path.rtt.lowest,
            loss=path.loss.tally.rate,
            return_loss=path.return_loss.tally.rate,
            redundancy=sender.redundancy,
            incoming_loss=self.receiver.loss,
            incoming_redundancy=max(1, (self.receiver.arrivals.largest + 1) / max(decoder.end, 1)),
            window=sender.window,
            datagram_size=path.mtu.size,
            phase=metrics.phase,
            target=metrics.target,
            queue=metrics.queue,
            pacing_rate=8 * metrics.pacing_rate if metrics.pacing_rate < math.inf else 0.0,
        )

    def _poll_open(self, now: float) -> list[bytes]:
        self._check_peer(now)
        if self._liveness.ping_due(now, self._waiting_since):
            self.sender.ping()
        path = self.path
        self._decoded_in_poll = self.receiver.busy and not self.receiver.discarding
        control = self.receiver.poll(now)
        for size in path.mtu.probes(now, path.rtt.smoothed, bulk=self.buffered > self.sender.payload_size):
            control.append((bytes([Kind.PROBE]) + size.to_bytes(TOKEN_BYTES)).ljust(size - OVERHEAD, b"\0"))
        return path.control_lane.seal(control) + path.seal_data(self.sender.poll(now))

    def _check_peer(self, now: float) -> None:
        if now >= self._liveness.dead_at:
            raise TimeoutError(f"the peer has been silent for {self._idle_timeout:g} s")
        if now >= self._waiting_since + self._idle_timeout:
            raise TimeoutError(f"the peer has acknowledged nothing new for {self._idle_timeout:g} s")
        if self.path.ledger.next - self.path.ledger.settled > MAX_UNSETTLED:
            raise TimeoutError(f"the peer has acknowledged none of {MAX_UNSETTLED} transmissions")

    @property
    def _waiting_since(self) -> float:
        return self.sender.progress_at if self.sender.outstanding else math.inf

    def _on_data(self, frames: Arrivals, now: float) -> bool:
        if self._closing.state is State.OPEN:
            return self.receiver.on_frames(frames, now)
        # CLOSE is the only acknowledgement from here on, and what it says must not change.
        if fresh := sum(self.receiver.arrivals.admit(serial) for serial, _ in frames) > 0:
            self._closing.heard()
        return fresh

    def _on_download(self, now: float) -> None:
        pause = max(DOWNLOAD_PAUSE, DOWNLOAD_PAUSE_RTTS * self.path.rtt.smoothed)
        self._liveness.expect_data(pause)
        if now >= self.path.ledger.last_sent_at + pause:
            self.sender.ping()  # an end that only receives has no other way to measure the RTT

    def _on_control(self, serial: int, frame: bytes, route: Route, now: float) -> bool:
        skipped = serial - self.control_arrivals.largest - 1
        if self._closing.state is State.FINISHED or not self.control_arrivals.admit(serial):
            return False
        if skipped >= 0:
            self.path.count_returning(skipped)
        match frame[0]:  # unknown kinds are for later versions
            case Kind.ACK if serial > self._newest_ack:
                self._newest_ack = serial
                self.sender.on_ack(Ack.decode(frame, self.sender.encoder.first, self.path.ledger.next), now)
            case Kind.PIECE:
                if whole := self._pieces.add(frame, self.receiver.arrivals.largest):
                    self._on_data([whole], now)
            case Kind.PROBE:
                self._outbox.append((route, TOKEN.pack(Kind.ECHO, unpack(TOKEN, frame)[1])))
            case Kind.ECHO:
                self._on_echo(unpack(TOKEN, frame)[1], now)
            case Kind.CLOSE | Kind.CLOSED | Kind.RESET:
                self._closing.on_frame(frame, now)
        return True

    def _challenge(self, route: Route, now: float) -> None:
        if token := self._roaming.challenge(route, now, self.path.rtt.smoothed):
            self._outbox.append((route, bytes([Kind.PROBE]) + token))

    def _on_echo(self, token: bytes, now: float) -> None:
        if (route := self._roaming.proven_by(token)) is None:
            self.path.mtu.on_probe_answered(int.from_bytes(token))
        elif self.path.move(route, now):
            self.sender.on_new_network()

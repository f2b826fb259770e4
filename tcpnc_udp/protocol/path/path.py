"""One way to the peer: its address, keys and serial numbers, and what has been measured of it."""

import math
from collections.abc import Iterable

from tcpnc_udp.coding.symbols import LENGTH_BYTES
from tcpnc_udp.config import Config
from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.acknowledger import Acknowledger
from tcpnc_udp.protocol.path.contact import Contact, Stages
from tcpnc_udp.protocol.path.governor import Governor
from tcpnc_udp.protocol.path.health import Delivered
from tcpnc_udp.protocol.path.ledger import Ledger, Settlement
from tcpnc_udp.protocol.path.mtu import PathMtu
from tcpnc_udp.protocol.path.roaming import Roaming
from tcpnc_udp.protocol.path.trial import Trial, is_trial_token
from tcpnc_udp.protocol.route import Route, Transmit, Via
from tcpnc_udp.wire import pieces
from tcpnc_udp.wire.frames import DATA, TOKEN, TOKEN_BYTES, Ack, Kind, unpack
from tcpnc_udp.wire.handshake import Entropy, Session
from tcpnc_udp.wire.joining import OPTION_PATH_RATE
from tcpnc_udp.wire.protection import CONTROL_LANE, DATA_LANE, OVERHEAD, Opener, Sealer
from tcpnc_udp.wire.replay import ReplayWindow

MIN_RTT_GUESS = 1e-4
RETURN_BATCH = 8  # control frames that are counted together while none is missing
WORST_RTT_MEMORY = 15.0  # seconds in which the longest round trip fades to a third


class Path:
    mtu: PathMtu
    worst_rtt: float  # the longest of late
    _worst_at: float

    def __init__(
        self,
        config: Config,
        session: Session,
        route: Route,
        via: Via,
        now: float,
        *,
        rtt_guess: float,
        is_client: bool,
        entropy: Entropy,
    ) -> None:
        self.id, self.route, self.via = session.local_id, route, via
        self.data_lane = Sealer(session.sending_key, session.peer_id, DATA_LANE)
        self.control_lane = Sealer(session.sending_key, session.peer_id, CONTROL_LANE)
        self.opener = Opener(session.receiving_key, session.local_id)
        self.ledger, self.control_arrivals = Ledger(), ReplayWindow()
        self.contact = Contact(config.idle_timeout, now, is_client=is_client)
        self.pieces = pieces.Reassembler()
        self.outbox: list[tuple[Route, bytes]] = []  # probes and echoes, which may be for another address
        self.newest_ack = self._counted = -1  # serial numbers of the control lane
        self.last_word: bytes | None = None  # the datagram that told the peer of the end
        self.wire_bytes_sent = self.wire_bytes_received = 0
        self.delivered = Delivered()  # since Triage last looked
        self.brought_data_at = -math.inf
        self.trial: Trial | None = None  # while the path is failing
        self.max_rate = min(filter(None, (config.max_rate, via.max_rate)), default=None)  # bits a second
        self.capped_both_ways = session.agreed(OPTION_PATH_RATE)
        self._config, self._roaming = config, Roaming(entropy)
        self._forget(max(rtt_guess, MIN_RTT_GUESS), now)
        self.acknowledger = Acknowledger(lossless=self.governor.controller.lossless)
        if is_client:
            self.contact.ping()  # the server accepts only once it hears from us again

    @property
    def max_frame(self) -> int:
        return self.mtu.size - OVERHEAD

    @property
    def payload_size(self) -> int:
        return self.mtu.size - OVERHEAD - DATA.size - LENGTH_BYTES

    @property
    def packets_per_rtt(self) -> int:
        return self.ledger.next - self.ledger.largest

    @property
    def newest_arrivals(self) -> tuple[int, int]:
        return self.acknowledger.arrivals.largest, self.control_arrivals.largest

    def expected_rtt(self, now: float) -> float:
        """Of a packet sent now, which cannot overtake those that are still unanswered."""
        return max(self.rtt.smoothed, now - self.contact.oldest)

    def stages(self, now: float) -> Stages:
        return self.contact.stages(self.governor, self.worst_rtt, now)

    def record(self, frames: list[bytes], duties: Iterable[int], now: float) -> None:
        self.ledger.record(frames, duties, now)
        self.contact.on_sent(now)

    def on_ack(self, ack: Ack, now: float) -> Feedback | None:
        ledger, largest = self.ledger, self.ledger.largest
        feedback = ledger.on_ack(ack, self.rtt, now)
        if ledger.largest > largest:
            unanswered = ledger.largest + 1
            self.contact.on_answer(now, ledger.sent_at(unanswered) if unanswered < ledger.next else math.inf)
        if feedback and not feedback.after_loss:
            faded = self.worst_rtt * math.exp((self._worst_at - now) / WORST_RTT_MEMORY)
            self.worst_rtt, self._worst_at = max(faded, feedback.rtt), now
        return feedback

    def settle(self, now: float) -> Settlement | None:
        if settlement := self.ledger.settle(now):
            self._count_data(settlement)
            size = self.mtu.size
            self.mtu.on_settled(settlement.longest_lost, settlement.longest_arrived, now, self.rtt.smoothed)
            self.governor.on_settled(settlement, now)
            if self.mtu.size < size:
                self.governor.on_black_hole(now)
        return settlement

    def admit_control(self, serial: int) -> bool:
        """Note a control frame, and how many before it went missing. Says whether it is new."""
        skipped = serial - self.control_arrivals.largest - 1
        if skipped > 0 or serial >= self._counted + RETURN_BATCH:
            self.governor.return_loss.add(Tally(serial - self._counted, max(skipped, 0), int(skipped > 0)), 0)
            self._counted = serial
        return self.control_arrivals.admit(serial)

    def challenge(self, route: Route, now: float) -> None:
        """The peer's newest datagram came from another address."""
        if token := self._roaming.challenge(route, now, self.rtt.smoothed):
            self.outbox.append((route, TOKEN.pack(Kind.PROBE, token)))

    def on_probe(self, frame: bytes, route: Route) -> None:
        self.outbox.append((route, TOKEN.pack(Kind.ECHO, unpack(TOKEN, frame)[1])))

    def on_echo(self, frame: bytes, now: float) -> None:
        _, token = unpack(TOKEN, frame)
        if (route := self._roaming.proven_by(token)) is not None:
            if route.peer[0] != self.route.peer[0]:  # a new port alone is a NAT's doing
                self._forget(self.rtt.smoothed, now)
            self.route = route
        elif not is_trial_token(token):
            self.mtu.on_probe_answered(int.from_bytes(token))
        elif self.trial:
            self.trial.on_echo(token, self.rtt.min_rtt, self.governor.return_loss.tally.rate, now)

    def end_trial(self, now: float) -> None:
        """What the path's rate and loss were while it failed says nothing of them now."""
        mtu = self.mtu
        self._forget(self.rtt.min_rtt, now)
        self.mtu, self.trial, self.delivered = mtu, None, Delivered()

    def size_probes(self, now: float, *, bulk: bool) -> list[bytes]:
        sizes = self.mtu.probes(now, self.rtt.smoothed, bulk=bulk)
        return [TOKEN.pack(Kind.PROBE, size.to_bytes(TOKEN_BYTES)).ljust(size - OVERHEAD, b"\0") for size in sizes]

    def seal(self, control: list[bytes], data: list[bytes]) -> list[Transmit]:
        """The datagrams for these frames, and for those in the outbox."""
        transmits: list[Transmit] = []
        if self.outbox:
            transmits += [(route, self.control_lane.seal([frame])) for route, frame in self.outbox]
            self.outbox = []
        if control or data:
            transmits.append((self.route, self.control_lane.seal(control) + self._seal_data(data)))
        for _, datagrams in transmits:
            self.wire_bytes_sent += sum(map(len, datagrams))
        return transmits

    def _count_data(self, settlement: Settlement) -> None:
        """Pings pass where data does not, so a settlement of nothing else counts for nothing."""
        load = settlement.load
        if (longest := settlement.longest_arrived) > DATA.size:
            self.delivered.add(Delivered(arrived=(load.sent - load.lost) * PACKET, longest_arrived=longest))
        if (longest := settlement.longest_lost) > DATA.size:
            self.delivered.add(Delivered(lost=load.lost * PACKET, longest_lost=longest))

    def _seal_data(self, frames: list[bytes]) -> list[bytes]:
        if max(map(len, frames), default=0) <= self.max_frame:
            return self.data_lane.seal(frames)
        datagrams = []
        for frame in frames:
            if len(frame) <= self.max_frame:
                datagrams += self.data_lane.seal([frame])
            else:
                datagrams += self.control_lane.seal(pieces.split(self.data_lane.serial, frame, self.max_frame))
                self.data_lane.serial += 1
        return datagrams

    def _forget(self, rtt_guess: float, now: float) -> None:
        governor = self.governor = Governor(
            self._config, self.ledger, rtt_guess, now, self.max_rate, controller_factory=self.route.controller
        )
        self.rtt, self.loss = governor.rtt, governor.loss
        self.mtu = PathMtu(self._config.max_datagram)
        self.worst_rtt, self._worst_at = 0.0, now

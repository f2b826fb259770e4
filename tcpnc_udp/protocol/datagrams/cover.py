"""Which spares datagrams need. There are two kinds.

Where waiting for an ACK takes too long, *running* spares follow the data, and mix all that is still of use.
And shortly before packets expire comes their *last call*: those not yet acknowledged get spares enough to arrive
with no further try. Where the latency allows retransmissions, few packets live to hear it.
"""

from collections import defaultdict, deque
from typing import NamedTuple

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.repairs import Window
from tcpnc_udp.protocol.datagrams.budget import Budget, answer_time
from tcpnc_udp.protocol.datagrams.odds import LongLoss, cost_of_one_try, scattered, spares_for
from tcpnc_udp.protocol.datagrams.sender import DatagramSender
from tcpnc_udp.protocol.path.ledger import NO_DUTY
from tcpnc_udp.protocol.path.path import Path

SPAN = min(256, kernel.ROWS_PER_TURN // 32)  # packets in a spare; the cost of coding grows with it, the waste shrinks
STRETCH = SPAN // 8  # packets that are sent with no look at the spares that they have earned
# What may miss a latency that the user gave: a share of all datagrams, or of those that the link loses if more.
MISSES, MISSES_OF_LOSSES = 0.0007, 1 / 80
AUTO_MISSES = 0.00001  # and the default one, where TCP on a long path must not notice
COPY_LOSS = 0.02  # with the default latency, the loss from which a retransmission gets a copy if there is room
# With the default latency, running spares leave some losses to a retransmission, which holds up the flow.
MEAN_HOLD_UP = 0.0015  # seconds: the chance of that, times the round trip
MAX_SLOW_REPAIRS = 0.1  # the chance on a short path
SLOW_REPAIRS_EACH = 0.002  # and at most this for each packet, if the source leaves room for more spares


class _Spare(NamedTuple):
    path: Path
    serial: int
    window: Window
    sent_at: float


class Cover:
    def __init__(self, config: Config, sender: DatagramSender, *, automatic: bool) -> None:
        self.last_spares: deque[Window] = deque()
        self.unaided = False  # the running spares are meant to do without retransmissions
        self._config, self._sender, self._automatic = config, sender, automatic
        self._credit = 0.0  # running spares that are due
        self._uncovered = 0  # packets since none was
        self._recent: deque[tuple[float, int]] = deque()  # within the horizon: when a batch left, and its first packet
        self._sent: deque[_Spare] = deque()
        self._spare_bytes = 0
        self._losses: dict[Path, LongLoss] = defaultdict(LongLoss)

    @property
    def affordable(self) -> bool:
        cap = self._config.max_overhead
        return cap is None or self._spare_bytes < cap * self._sender.bytes_admitted

    @property
    def running_due(self) -> bool:
        return self._credit >= 1

    @property
    def running_overdue(self) -> bool:
        """They go ahead of new data. A feed's seldom do, and so take only the room that it leaves; TCP leaves none."""
        if self._automatic or self._config.redundancy is not None:
            return self._credit >= 1 and self._uncovered >= STRETCH
        return self._credit >= 1 and self._uncovered >= SPAN // 2 and not self._sender.door.overloaded

    def clear(self) -> None:
        """Nothing is outstanding."""
        self.last_spares.clear()
        self._sent.clear()
        self._credit %= 1

    def forget(self, path: Path) -> None:
        self._losses.pop(path, None)

    def on_fates(self, path: Path, fates: Tally) -> None:
        self._losses[path].add(fates)

    def on_new_packets(self, count: int, path: Path, budget: Budget, now: float) -> None:
        end, recent = self._sender.encoder.end, self._recent
        self._uncovered = count + (self._uncovered if self.running_due else 0)
        recent.append((now, end - count))
        while recent[0][0] < now - budget.horizon:
            recent.popleft()
        packets = min(end - recent[0][1], SPAN)
        if self._config.redundancy is not None:
            self._credit += (self._config.redundancy - 1) * count
            return
        spares = self._running_spares(packets, path, budget)
        self.unaided = spares > 0 and not self._automatic
        if spares:
            self._credit = min(self._credit + spares * count / packets, spares + 1)

    def on_resent_with_room(self, index: int, path: Path) -> None:
        """TCP inside is waiting for this packet, and sends nothing that would show it lost again."""
        if self._automatic and self._config.redundancy is None and self._losses[path].tally.rate > COPY_LOSS:
            self.last_spares.append((index, index + 1))

    def take_running(self) -> Window:
        self._credit -= 1
        return self._sender.encoder.end - SPAN, self._sender.encoder.end

    def on_spare(self, path: Path, frame: bytes, window: Window, now: float) -> None:
        """Call before it is entered in the ledger."""
        self._spare_bytes += len(frame)
        sent = self._sent
        sent.append(_Spare(path, path.ledger.next, window, now))
        while sent and sent[0].window[1] <= self._sender.encoder.first:
            sent.popleft()

    def last_call(self, in_doubt: list[int], due_end: int, path: Path, now: float, *, retried: bool) -> None:
        """Of the packets in doubt, which come in order, those before `due_end` are about to expire.

        The others share their spares, which will take that path. `retried`: they have all been lost once.
        """
        sender, loss = self._sender, self._losses[path].tally
        if self._config.redundancy is not None or (sender.door.overloaded and not self._automatic):
            return
        while in_doubt:
            first = in_doubt[0]
            group = [index for index in in_doubt[:SPAN] if index < first + SPAN]
            risk = self._risk(loss, len(group), retried=retried)
            wanted = round(spares_for(len(group), loss, risk) - self._helping(first, path, now))
            if group[-1] + 1 == sender.encoder.end:  # running spares mix the same packets
                self._credit = max(self._credit, wanted)
            else:
                self.last_spares += [(first, group[-1] + 1)] * wanted
            in_doubt = in_doubt[len(group) :]
            if in_doubt and in_doubt[0] >= due_end:
                return

    def _running_spares(self, packets: int, path: Path, budget: Budget) -> float:
        """For the packets within the horizon."""
        loss = self._losses[path].tally
        if self._automatic:
            risk = min(MEAN_HOLD_UP / path.rtt.min_rtt, MAX_SLOW_REPAIRS)
            if not self._sender.waiting:
                risk = min(risk, SLOW_REPAIRS_EACH * packets)
            return spares_for(packets, scattered(loss), risk) if budget.horizon else 0
        if budget.tries > 1:
            return 0
        spares = spares_for(packets, loss, self._risk(loss, packets))
        if budget.tries:  # a lone retransmission needs spares of its own, and few packets share them
            sharing = max(packets * budget.slack / budget.horizon, 1)
            retrying = cost_of_one_try(sharing, loss, self._risk(loss, 1, retried=True))
            return spares if spares / packets < retrying else 0
        return spares

    def _helping(self, index: int, leader: Path, now: float) -> int:
        """The spares that mix this packet, stand in for no other yet, and have not been counted as lost."""
        count = sum(first <= index < end for first, end in self.last_spares)
        for path, serial, (first, end), sent_at in self._sent:
            if first <= index < end and serial >= path.ledger.settled and path.ledger.duty(serial) == NO_DUTY:
                count += (self.unaided and path is leader) or now < sent_at + answer_time(path)
        return count

    def _risk(self, loss: Tally, packets: int, *, retried: bool = False) -> float:
        """That the spares of so many packets fall short, which costs a run of losses more than is usual among them.

        Packets that are `retried` stand for all those that came through at the first try.
        """
        misses = AUTO_MISSES if self._automatic else max(MISSES, MISSES_OF_LOSSES * loss.rate)
        served = packets / max(loss.rate, MISSES) if retried else packets
        return misses * served / (loss.burst + packets * loss.rate)

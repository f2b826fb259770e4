"""Which spares datagrams need. There are two kinds.

Where an ACK would come too late to be acted on, *running* spares follow the data, and mix all that is still of use.
And shortly before packets expire comes their *last call*: those not yet acknowledged get spares enough to arrive
with no further try. Where the latency allows retransmissions, few packets live to hear it.
"""

import math
from collections import deque
from typing import NamedTuple

from tcpnc_udp.coding import kernel
from tcpnc_udp.config import Config
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.repairs import Window
from tcpnc_udp.protocol.datagrams.budget import Budget
from tcpnc_udp.protocol.datagrams.odds import spares_for
from tcpnc_udp.protocol.datagrams.sender import DatagramSender
from tcpnc_udp.protocol.path.ledger import NO_DUTY
from tcpnc_udp.protocol.path.path import Path

SPAN = min(256, kernel.ROWS_PER_TURN // 32)  # packets in a spare; the cost of coding grows with it, the waste shrinks
MISSES = 0.0005  # the share of datagrams that may miss a latency which the user gave
AUTO_MISSES = 0.00001  # and the default one, where TCP on a long path must not notice
SLOW_REPAIRS = 0.05  # of the running spares' stretches, with the default latency: those that need a retransmission
STRETCH = 32  # packets after which running spares no longer wait for the door to be empty


class _Spare(NamedTuple):
    path: Path
    serial: int
    window: Window
    sent_at: float


class Cover:
    def __init__(self, config: Config, sender: DatagramSender, *, automatic: bool) -> None:
        self.last_spares: deque[Window] = deque()
        self._config, self._sender, self._automatic = config, sender, automatic
        self._credit = 0.0  # running spares that are due
        self._uncovered = 0  # packets since none was
        self._recent: deque[tuple[float, int]] = (
            deque()
        )  # when the packets within the horizon left, and the first's number
        self._sent: deque[_Spare] = deque()
        self._spare_bytes = 0

    @property
    def affordable(self) -> bool:
        cap = self._config.max_overhead
        return cap is None or self._spare_bytes < cap * self._sender.bytes_admitted

    @property
    def running_due(self) -> bool:
        return self._credit >= 1

    @property
    def running_overdue(self) -> bool:
        return self._credit >= 1 and self._uncovered >= min(STRETCH, SPAN // 4)

    def clear(self) -> None:
        """Nothing is outstanding."""
        self.last_spares.clear()
        self._sent.clear()
        self._credit %= 1

    def on_new_packets(self, count: int, loss: Tally, budget: Budget, now: float) -> None:
        end, recent = self._sender.encoder.end, self._recent
        self._uncovered = count + (self._uncovered if self.running_due else 0)
        recent.append((now, end - count))
        while recent[0][0] < now - budget.horizon:
            recent.popleft()
        if self._config.redundancy is not None:
            self._credit += (self._config.redundancy - 1) * count
        elif budget.horizon and not self._futile:
            packets = min(end - recent[0][1], SPAN)
            risk = SLOW_REPAIRS if self._automatic else self._risk(loss)
            self._credit += count / packets * spares_for(packets, loss, risk)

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

    def last_call(self, duties: list[int], due_end: int, end: int, loss: Tally, trusted_since: float) -> None:
        """The packets before `due_end` are about to expire, and share their spares with those before `end`.

        `duties` are the packets in doubt, in order. A spare that left before `trusted_since` counts as lost.
        """
        if self._config.redundancy is not None or self._futile:
            return
        start = 0
        while start < len(duties) and (start == 0 or duties[start] < due_end):
            first = duties[start]
            stop = min(first + SPAN, end)
            count = sum(duty < stop for duty in duties[start : start + SPAN])
            if not count:
                return
            wanted = spares_for(count, loss, self._risk(loss)) - self._helping(first, trusted_since)
            if stop == self._sender.encoder.end:
                wanted -= math.floor(self._credit)
            self.last_spares += [(first, duties[start + count - 1] + 1)] * round(wanted)
            start += count

    def _helping(self, index: int, trusted_since: float) -> int:
        """The spares that mix this packet and stand in for no other yet."""
        count = sum(first <= index < end for first, end in self.last_spares)
        for path, serial, (first, end), sent_at in self._sent:
            if first <= index < end and sent_at >= trusted_since and serial >= path.ledger.settled:
                count += path.ledger.duty(serial) == NO_DUTY
        return count

    def _risk(self, loss: Tally) -> float:
        """That some spares fall short. Then about the share that the link loses is missed."""
        return (AUTO_MISSES if self._automatic else MISSES) / max(loss.rate, MISSES)

    @property
    def _futile(self) -> bool:
        """A feed is too fast for the link, so a spare would only push out a datagram. TCP would slow down instead."""
        return self._sender.door.overloaded and not self._automatic

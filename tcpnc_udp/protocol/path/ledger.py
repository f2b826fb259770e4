"""The record of each transmission, from sending until its fate is known.

A serial number is *settled* once a later one has arrived and it has had time to overtake or be overtaken.
Invariant: settled <= largest + 1 <= next.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

from tcpnc_udp.control.feedback import Feedback
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rtt import TIMER_SLACK, RttEstimate
from tcpnc_udp.control.units import IP_OVERHEAD, PACKET
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.frames import MAX_ACK_SPAN, Ack, expand
from tcpnc_udp.wire.protection import OVERHEAD

FRAME_OVERHEAD = OVERHEAD + IP_OVERHEAD
NO_DUTY = -1
REORDERING_MARGIN = 1.25
MAX_REORDERING_RTTS = 2  # or one datagram that was held up for seconds would delay every later repair as long
REORDERING_MEMORY = 2000  # settled packets over which the allowance for reordering fades


class Settlement(NamedTuple):
    lost: list[int]  # serial numbers, oldest first; includes those that no ACK described
    fates: Tally  # of those that one did describe
    sent_at: float  # of the oldest
    longest_lost: int  # frame sizes
    longest_arrived: int
    load: Tally  # the fates, weighed in full packets: pings slip through where data overflows


class Ledger:
    def __init__(self) -> None:
        self.next = 0
        self.largest = -1
        self.settled = 0
        self.in_flight = 0  # bytes on the link after `largest`
        self.last_sent_at = -math.inf
        self._offset = 0  # the serial number at which the lists start
        self._times: list[float] = []
        self._sizes: list[int] = []
        self._duties: list[int] = []
        self._missing = self._span = 0  # as in the newest ACK
        self._latest = -1
        self._acked_at = 0.0
        self._in_run = False
        self._reordering = 0.0  # seconds by which a transmission may be overtaken
        self._clock: tuple[int, float] | None = None  # the receiver's, in microseconds, and ours at that time

    def record(self, frames: list[bytes], duties: Iterable[int], now: float) -> None:
        """Note transmissions. A duty is the packet that the receiver will lack if this one is lost."""
        sizes = list(map(len, frames))
        self._times += [now] * len(sizes)
        self._sizes += sizes
        self._duties += duties
        self.next += len(sizes)
        self.in_flight += sum(sizes) + FRAME_OVERHEAD * len(sizes)
        self.last_sent_at = now

    def duty(self, serial: int) -> int:
        return self._duties[serial - self._offset]

    def assign(self, serial: int, duty: int) -> None:
        self._duties[serial - self._offset] = duty

    def open_duties(self) -> list[int]:
        return self._duties[self.settled - self._offset :]

    def overdue(self, sent_before: float) -> range:
        """The serial numbers that left before that time, and that no ACK has reached yet."""
        start = self.largest + 1
        return range(start, bisect_right(self._times, sent_before, start - self._offset) + self._offset)

    def on_ack(self, ack: Ack, rtt: RttEstimate, now: float) -> Feedback | None:
        """Take in the newest ACK. Gives feedback if it tells of a new arrival."""
        if not self.largest <= ack.largest < self.next:
            raise ProtocolError("the peer acknowledged a transmission that was never sent, or took one back")
        self._forget()
        self._watch_reordering(ack)
        self._reordering = min(self._reordering, MAX_REORDERING_RTTS * rtt.smoothed)
        sizes = self._sizes[self.largest + 1 - self._offset : ack.largest + 1 - self._offset]
        passed = sum(sizes) + FRAME_OVERHEAD * len(sizes)
        self.in_flight -= passed
        self.largest, self._missing, self._span = ack.largest, ack.missing, ack.span
        if ack.latest == self._latest or ack.latest < self._offset:
            return None
        self._latest, self._acked_at = ack.latest, now
        left_at = max(now - ack.delay, self.sent_at(ack.latest) + 1e-6)
        rtt.add(left_at - self.sent_at(ack.latest))
        # After reordering, PREV_SERIAL_NUM + 1 can be later than the arrival itself.
        sent_at = self.sent_at(min(ack.previous + 1, ack.latest))
        arrived_at, after_loss = self._unwrap(ack.arrival_clock, now), ack.previous + 1 < ack.latest
        return Feedback(now, sent_at, left_at - sent_at, arrived_at, passed, self.in_flight, after_loss)

    def settle_at(self) -> float:
        """When a gap that may only be reordering has waited long enough."""
        if self.settled > self.largest:
            return math.inf
        lead = self.sent_at(self.largest) - self.sent_at(self.settled)
        return self._acked_at + self._reordering - lead + TIMER_SLACK

    def settle(self, now: float) -> Settlement | None:
        if self.settled > self.largest:
            return None
        start, stop = self.settled - self._offset, self.largest + 1 - self._offset
        if self._reordering:
            cutoff = self._times[stop - 1] - self._reordering + (now - self._acked_at)
            waiting = stop - bisect_right(self._times, cutoff, start, stop)
            stop -= (self._missing & (1 << waiting) - 1).bit_length()
        count = stop - start
        if not count:
            return None
        newest = stop + self._offset - 1
        described = max(0, min(count, self._span - (self.largest - newest)))
        missing = self._missing >> self.largest - newest & (1 << described) - 1
        lost = list(range(self.settled, newest + 1 - described))
        runs = (missing & ~(missing >> 1)).bit_count() - (self._in_run and missing.bit_length() == count)
        fates = Tally(described, missing.bit_count(), runs)
        self._in_run = bool(missing & 1)
        while missing:
            lost.append(newest + 1 - missing.bit_length())
            missing ^= 1 << missing.bit_length() - 1
        sizes, longest_lost = self._sizes[start:stop], 0
        sent_bytes = sum(sizes[count - described :])
        for serial in lost:
            longest_lost = max(longest_lost, sizes[serial - self.settled])
            sizes[serial - self.settled] = 0
        self.settled = newest + 1
        self._reordering *= math.exp(-count / REORDERING_MEMORY)
        lost_bytes = sent_bytes - sum(sizes[count - described :]) + FRAME_OVERHEAD * fates.lost
        load = Tally((sent_bytes + FRAME_OVERHEAD * described) / PACKET, lost_bytes / PACKET)
        load.runs = load.lost * runs / max(fates.lost, 1)
        return Settlement(lost, fates, self._times[start], longest_lost, max(sizes), load)

    def sent_at(self, serial: int) -> float:
        return self._times[max(serial - self._offset, 0)]

    def _watch_reordering(self, ack: Ack) -> None:
        shift = min(ack.largest - self.largest, ack.span)
        if late := self._missing << shift & ~ack.missing & (1 << ack.span) - 1:
            extent = self.sent_at(ack.largest) - self.sent_at(ack.largest + 1 - late.bit_length())
            self._reordering = max(self._reordering, REORDERING_MARGIN * extent, 1e-4)

    def _unwrap(self, microseconds: int, now: float) -> float:
        if self._clock:
            microseconds = expand(microseconds, self._clock[0] + int((now - self._clock[1]) * 1e6))
        self._clock = microseconds, now
        return microseconds / 1e6

    def _forget(self) -> None:
        # Late arrivals and PREV_SERIAL_NUM refer to settled transmissions, about as far back as ACKs reach.
        stale = self.settled - self._offset - min(2 * self._span + 1, MAX_ACK_SPAN)
        if 4 * stale > len(self._times):
            del self._times[:stale], self._sizes[:stale], self._duties[:stale]
            self._offset += stale

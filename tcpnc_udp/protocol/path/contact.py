"""Whether a path still answers, and when to ask it with a ping.

A path that owes an answer passes through three stages, and any answer takes it back to the start:

    late      the answer should have come. Other paths that have room send copies.
    stalled   it has been silent for longer than a busy link pauses. Other paths take over its duties.
    lost      it may be gone for good. Backups are used, and a client opens a new path.
"""

import math
from typing import NamedTuple

from tcpnc_udp.control.units import PACKET
from tcpnc_udp.protocol.path.governor import Governor

KEEP_ALIVE = 15.0  # NATs commonly forget a UDP mapping after 30 s
ATTENTIVE_KEEP_ALIVE = 2.0  # while a broken path or a restarted server should be noticed within seconds
SERVER_LAG = 4 / 3  # so that one ping, the client's, serves both ends
OVERSLEPT = 2.0  # seconds; a keep-alive this late means that the machine slept, and may have woken elsewhere
STALL, STALL_PACKETS = (0.06, 0.15), 4  # seconds of silence, plus the time that the path takes for so many packets
LOST, LOST_PTOS = 1.5, 3
HEAVY_LOSS = 0.4  # of both directions together. It doubles LOST, since runs of loss explain such a path's silences
INSIST = (1.0, 2.0)  # seconds between the pings of a sender that goes on sending and hears nothing
BURST, BURSTS = 8, 8  # pings at one timeout, and for how many. Loss comes in runs, and 8 weigh a third of a packet
CLIENT_BACKOFF, SERVER_BACKOFF = 1 / 32, 1 / 4  # of the wait so far. A client that returns speaks first
BLOCKED_BACKOFF = 1 / 8  # while the path answers and the peer's reader does not


class Stages(NamedTuple):
    late_at: float
    stalled_at: float
    lost_at: float


class Contact:
    def __init__(self, idle_timeout: float, now: float, *, is_client: bool) -> None:
        self.waiting_since = math.inf  # for an answer: since the oldest transmission left, or the last answer came
        self.oldest = math.inf  # when the oldest unanswered transmission left
        self.pings = 0  # to be sent
        self._idle_timeout, self._is_client = idle_timeout, is_client
        self._interval = min(KEEP_ALIVE, idle_timeout / 4) * (1 if is_client else SERVER_LAG)
        self._insist = min(max(idle_timeout / 32, INSIST[0]), INSIST[1])
        self._longest_pause = min(max(1.0, idle_timeout / 60), KEEP_ALIVE, idle_timeout / 16)
        self.answered_at = self._pinged_at = -math.inf
        self._doubted = False
        self._download_pause = math.inf
        self.on_heard(now, math.inf)

    @property
    def pinged_in_vain_for(self) -> float:
        return self._pinged_at - self.waiting_since

    def silent(self, now: float) -> bool:
        """For long enough to be lost, where a path that is merely in doubt is not."""
        return now >= self.waiting_since + LOST

    def on_sent(self, now: float) -> None:
        if self.oldest == math.inf:
            self.oldest = self.waiting_since = now

    def on_answer(self, now: float, oldest: float) -> None:
        self.oldest, self.waiting_since = oldest, max(oldest, now)
        self.answered_at, self._doubted = now, False

    def expect_data(self, pause: float) -> None:
        """A client pings after the next silence this long: only it can tell the server of a new address."""
        self._download_pause = pause

    def on_heard(self, now: float, pause: float) -> None:
        """A client checks at least once in `pause` that it is heard too, since a path can fail one way."""
        self.heard_at, self._keep_alive_at, self._absent = now, now + self._interval, False
        if self._is_client:
            check_at = max(now, self.answered_at + pause, self._pinged_at + pause) if pause < math.inf else pause
            self._keep_alive_at = min(self._keep_alive_at, now + self._download_pause, check_at)

    def on_timeout(self, in_a_row: int) -> None:
        self.pings = min(2 << in_a_row, BURST) if in_a_row < BURSTS and not self._absent else 2

    def on_pinged(self, now: float) -> None:
        self._doubted |= now > self._keep_alive_at + OVERSLEPT
        self.pings, self._pinged_at = 0, now
        if now >= self._keep_alive_at:
            self._keep_alive_at, self._download_pause = now + self._interval, math.inf
            self._absent = not self._is_client  # or the client's own keep-alive would have come

    def ping(self) -> None:
        self.pings = max(self.pings, 1)

    def doubt(self) -> None:
        """Count the path as lost until it answers."""
        self._doubted = True
        self.ping()

    def ping_at(self) -> float:
        """A sender pings even while it sends: if only large frames vanish, nothing else draws an ACK."""
        if self.pings:
            return -math.inf
        if self.waiting_since == math.inf:
            return self._keep_alive_at
        insist = max(self._insist, self._backoff(self._pinged_at))
        return min(self._keep_alive_at, max(self.waiting_since, self._pinged_at) + insist)

    def patience(self, governor: Governor, sent_at: float, progress_at: float) -> float:
        """How long to wait for an answer to the transmission that left last. It backs off as the wait grows."""
        if self.oldest < math.inf:
            return max(governor.pto, self._backoff(sent_at))
        return max(governor.pto, min((sent_at - progress_at) * BLOCKED_BACKOFF, 1.0, self._longest_pause))

    def late_at(self, governor: Governor) -> float:
        return self.oldest + max(governor.rtt.timeout, governor.rtt.smoothed)

    def stages(self, governor: Governor, worst_rtt: float, now: float) -> Stages:
        """An uneven or lossy path is given longer, since most of its silences end by themselves."""
        min_rtt, packet_time = governor.rtt.min_rtt, PACKET / max(governor.delivery_rate, PACKET)
        packets = max(STALL_PACKETS, governor.loss.tally.chance_run + governor.return_loss.tally.chance_run)
        silence = min(max(worst_rtt - min_rtt, STALL[0]), STALL[1]) + packets * packet_time
        stalled_at = max(self.answered_at, self.oldest + min_rtt) + silence
        return Stages(self.late_at(governor), stalled_at, self.lost_at(governor, now))

    def lost_at(self, governor: Governor, now: float) -> float:
        """While that is far off, an earlier time that costs less to find."""
        if self._doubted:
            return -math.inf
        if now < self.waiting_since + LOST:
            return self.waiting_since + LOST
        loss = governor.loss.tally.rate + governor.return_loss.tally.rate
        silence = LOST * (1 + min(loss / HEAVY_LOSS, 1))
        return self.waiting_since + max(silence, LOST_PTOS * max(governor.pto, governor.rtt.min_rtt))

    def _backoff(self, until: float) -> float:
        waited = until - (self.heard_at if self._absent else max(self.waiting_since, self.heard_at))
        return min(waited * (CLIENT_BACKOFF if self._is_client else SERVER_BACKOFF), self._longest_pause)

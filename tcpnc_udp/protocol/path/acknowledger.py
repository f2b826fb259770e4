"""What has arrived on one path's data lane, and when the peer must be told."""

import math
from collections import deque

from tcpnc_udp.wire.frames import MAX_ACK_SPAN, Ack
from tcpnc_udp.wire.replay import ReplayWindow

ACK_REPEATS = 32  # ACKs that describe each serial number, so that losing a run of them hides nothing
LOSS_SPAN = 1024  # serial numbers behind the loss figure in the statistics


class Acknowledger:
    def __init__(self) -> None:
        self.arrivals = ReplayWindow()
        self.latest = self.previous = -1
        self.arrived_at = 0.0
        self.unacknowledged = 0
        self.due_at = math.inf
        self.frames: list[bytes] = []  # to be sent
        self._acked: deque[int] = deque([-1], maxlen=ACK_REPEATS)  # `largest` of the recent ACKs

    @property
    def loss(self) -> float:
        span = max(1, min(self.arrivals.largest + 1, LOSS_SPAN))
        return (self.arrivals.missing & (1 << span) - 1).bit_count() / span

    def acknowledge(self, seen: int, decoded: int, limit: int, deficit: int, now: float) -> None:
        """Make an ACK of this path's arrivals and of the stream's state."""
        arrivals = self.arrivals
        span = max(arrivals.largest - self._acked[0], 2 * arrivals.reordering, 1)
        span = min(span, arrivals.largest + 1, MAX_ACK_SPAN)
        ack = Ack(
            seen=seen,
            decoded=decoded,
            limit=limit,
            deficit=deficit,
            largest=arrivals.largest,
            latest=self.latest,
            previous=self.previous,
            arrival_clock=int(self.arrived_at * 1e6),
            delay=now - self.arrived_at,
            span=span,
            missing=arrivals.missing & (1 << span) - 1,
        )
        self.frames.append(ack.encode())
        self._acked.append(arrivals.largest)
        self.unacknowledged, self.due_at = 0, math.inf

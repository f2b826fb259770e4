"""What has arrived on one path's data lane, and when the peer must be told."""

import math
from collections import deque

from tcpnc_udp.wire.frames import MAX_ACK_DELAY, MAX_ACK_SPAN, Ack
from tcpnc_udp.wire.replay import ReplayWindow

ACK_REPEATS = 32  # ACKs that describe each serial number, so that losing a run of them hides nothing
LOSSLESS_ACK_DELAY = 0.1  # seconds; where nothing is lost an ACK only frees memory, and costs repairs beneath
LOSS_SPAN = 1024  # serial numbers behind the loss figure in the statistics


class Acknowledger:
    def __init__(self, *, lossless: bool = False) -> None:
        self._max_delay = LOSSLESS_ACK_DELAY if lossless else MAX_ACK_DELAY
        self.arrivals = ReplayWindow()
        self._latest = self._previous = -1
        self._arrived_at = 0.0
        self._unacknowledged = 0
        self.due_at = math.inf
        self.frames: list[bytes] = []  # to be sent
        self._acked: deque[int] = deque([-1], maxlen=ACK_REPEATS)  # `largest` of the recent ACKs

    @property
    def loss(self) -> float:
        span = max(1, min(self.arrivals.largest + 1, LOSS_SPAN))
        return (self.arrivals.missing & (1 << span) - 1).bit_count() / span

    def on_arrivals(self, serials: list[int], every: int, now: float) -> None:
        """New frames, of which the last asks for an ACK after `every` frames."""
        self._previous, self._latest = serials[-2] if len(serials) > 1 else self._latest, serials[-1]
        self._arrived_at = now
        self._unacknowledged += len(serials)
        self.owe_by(now if self._unacknowledged >= every else now + self._max_delay)

    def owe_by(self, deadline: float) -> None:
        self.due_at = min(self.due_at, deadline)

    def take_frames(self) -> list[bytes]:
        frames, self.frames = self.frames, []
        return frames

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
            latest=self._latest,
            previous=self._previous,
            arrival_clock=int(self._arrived_at * 1e6),
            delay=now - self._arrived_at,
            span=span,
            missing=arrivals.missing & (1 << span) - 1,
        )
        self.frames.append(ack.encode())
        self._acked.append(arrivals.largest)
        self._unacknowledged, self.due_at = 0, math.inf

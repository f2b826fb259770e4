"""How much each stream may be sent ahead of its reader.

Every stream has MIN_WINDOW whatever the others do, so a stalled one blocks none. Windows beyond that
come from one pool, so a connection holds at most the pool plus MIN_WINDOW for each stream.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tcpnc_udp.errors import ProtocolError

MIN_WINDOW = 256 << 10
MAX_WINDOW = 1 << 30  # keeps a grant within its 32-bit field
MIN_RTT = 0.01  # on a shorter path, the event loops' turns take longer than the path
GROW_BELOW = 2  # round trips for half a window; losses can hold data back for two, and credit takes one more
SHRINK_ABOVE = 8


@dataclass
class Pool:
    free: int


class ReceiveWindow:
    """Follows the reader's rate, settling at four to sixteen round trips' worth."""

    def __init__(self, pool: Pool, rtt: Callable[[], float]) -> None:
        self.size = MIN_WINDOW
        self._target = MIN_WINDOW
        self._pool = pool
        self._rtt = rtt
        self._credit = MIN_WINDOW  # granted, and not yet arrived
        self._held = 0  # arrived, and not yet taken by the reader
        self._epoch_start = math.inf
        self._epoch_bytes = 0

    def arrived(self, size: int) -> None:
        if size > self._credit:
            raise ProtocolError("a tunnel stream exceeded its credit")
        self._credit -= size
        self._held += size

    def drained(self, now: float) -> int:
        """The reader has taken all that arrived. Return the credit to grant, or 0 if it is not yet worth a frame."""
        self._epoch_start = min(self._epoch_start, now)
        self._epoch_bytes += self._held
        self._held = 0
        if self._epoch_bytes >= self._target // 2:
            self._retarget((now - self._epoch_start) / max(self._rtt(), MIN_RTT))
            self._epoch_start, self._epoch_bytes = now, 0
        self._resize(max(self._target, self._credit))  # credit cannot be taken back, only not renewed
        grant = self.size - self._credit
        if grant < self.size // 8:
            return 0
        self._credit += grant
        return grant

    def release(self) -> None:
        self._resize(MIN_WINDOW)

    def _retarget(self, round_trips: float) -> None:
        if round_trips < GROW_BELOW:
            share = (self._pool.free + self.size - MIN_WINDOW) // 2  # never so much that the next stream finds none
            self._target = max(self._target, min(2 * self._target, MIN_WINDOW + share, MAX_WINDOW))
        elif round_trips > SHRINK_ABOVE:
            self._target = max(self._target // 2, MIN_WINDOW)

    def _resize(self, size: int) -> None:
        self._pool.free -= size - self.size
        self.size = size

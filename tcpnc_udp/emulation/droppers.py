"""Two ways in which a router drops datagrams before its queue is full."""

import math

_CODEL_TARGET = 0.005
_CODEL_INTERVAL = 0.1


class Policer:
    """A token bucket that starts full. `rate` is in bits a second, and `bucket` in bytes."""

    def __init__(self, rate: float, bucket: float) -> None:
        self.rate = rate
        self.bucket = bucket
        self._tokens = bucket
        self._filled_at = -math.inf

    def drops(self, size: int, now: float) -> bool:
        self._tokens = min(self._tokens + (now - self._filled_at) * self.rate / 8, self.bucket)
        self._filled_at = now
        if self._tokens < size:
            return True
        self._tokens -= size
        return False


class CoDel:
    """The control law of RFC 8289, judged on the wait that a datagram would have had."""

    def __init__(self) -> None:
        self._drop_at: float | None = None
        self._drops = 0

    def drops(self, turn: float, wait: float, *, nearly_empty: bool) -> bool:
        if wait < _CODEL_TARGET or nearly_empty:
            self._drop_at, self._drops = None, 0
            return False
        if self._drop_at is None:
            self._drop_at = turn + _CODEL_INTERVAL
        if turn < self._drop_at:
            return False
        self._drops += 1
        self._drop_at += _CODEL_INTERVAL / math.sqrt(self._drops)
        return True

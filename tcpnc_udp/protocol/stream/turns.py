"""Whose turn it is among streams that have something to send.

A stream is *light* while it has little to send and has lately taken a small part of all that was sent. Light
streams go first, in the order they came. The *busy* ones take turns with what is left.
"""

from typing import Generic, TypeVar

LIGHT_BYTES = 3000  # at once
LIGHT_SHARE = 1 / 8  # of the bytes sent
TURN_BYTES = 32 << 10  # for a busy stream, so that short answers end one by one and not all at the last
MAX_LIGHT_RUN = 64  # turns in a row, so that many light streams cannot starve the others

T = TypeVar("T")


class Turns(Generic[T]):
    def __init__(self) -> None:
        self.light: dict[T, None] = {}
        self.busy: dict[T, None] = {}
        self._sent = 0
        self._repaid_at: dict[T, float] = {}  # the value of `_sent` at which a stream has its whole allowance again
        self._light_run = 0
        self._holder: T | None = None  # the busy stream that has the turn
        self._turn_ends_at = 0  # as a value of `_sent`

    @property
    def overrun(self) -> bool:
        return self._light_run >= MAX_LIGHT_RUN

    @property
    def light_is_next(self) -> bool:
        return bool(self.light) and not (self.overrun and self.busy)

    def offer(self, stream: T, size: int) -> None:
        """It has that many bytes to send. It keeps its place if it stays of its kind."""
        debt = max(self._repaid_at.get(stream, 0) - self._sent, 0) * LIGHT_SHARE
        light = size == 0 or size + debt <= LIGHT_BYTES
        (self.busy if light else self.light).pop(stream, None)
        (self.light if light else self.busy)[stream] = None

    def withdraw(self, stream: T) -> None:
        self.light.pop(stream, None)
        self.busy.pop(stream, None)

    def forget(self, stream: T) -> None:
        self.withdraw(stream)
        self._repaid_at.pop(stream, None)
        if stream is self._holder:
            self._holder = None

    def next(self) -> T:
        """Take the stream whose turn it is out of the line."""
        light = self.light_is_next
        stream = next(iter(self.light)) if light else self._next_busy()
        self.withdraw(stream)
        self._light_run = self._light_run + 1 if light and self.light else 0
        return stream

    def _next_busy(self) -> T:
        if self._holder is None or self._holder not in self.busy or self._sent >= self._turn_ends_at:
            self._holder, self._turn_ends_at = next(iter(self.busy)), self._sent + TURN_BYTES
        return self._holder

    def charge(self, stream: T, size: int) -> None:
        self._sent += size
        repaid_at = max(self._repaid_at.get(stream, 0), self._sent) + size / LIGHT_SHARE
        self._repaid_at[stream] = min(repaid_at, self._sent + LIGHT_BYTES / LIGHT_SHARE)

"""Applications for simulated hosts."""

import random

from tcpnc_udp.protocol.connection import Connection

_PATTERN = random.Random(0).randbytes(262_147)  # a prime length, so a misplaced packet cannot match


class Bulk:
    """Writes a fixed pattern without end if `sending`, and checks everything it reads against that pattern."""

    def __init__(self, *, sending: bool = False) -> None:
        self.sending = sending
        self.received = 0
        self.longest_gap = 0.0  # between two deliveries
        self._received_at: float | None = None
        self._written = 0

    def write(self, connection: Connection, most: int = len(_PATTERN)) -> None:
        """The pattern's next bytes, up to its end."""
        start = self._written % len(_PATTERN)
        connection.write(data := _PATTERN[start : start + most])
        self._written += len(data)

    def __call__(self, connection: Connection, now: float) -> None:
        if self.sending and connection.buffered < len(_PATTERN) and not connection.finished:
            self.write(connection)
        while data := connection.read(len(_PATTERN) - self.received % len(_PATTERN)):
            if not _PATTERN.startswith(data, self.received % len(_PATTERN)):
                raise AssertionError(f"wrong bytes after offset {self.received}")
            self.received += len(data)
            if self._received_at is not None:
                self.longest_gap = max(self.longest_gap, now - self._received_at)
            self._received_at = now


class Messages:
    """Notes when each message of a fixed size is complete."""

    def __init__(self, size: int) -> None:
        self.arrivals: list[float] = []
        self._size, self._received = size, 0

    def __call__(self, connection: Connection, now: float) -> None:
        while data := connection.read():
            self._received += len(data)
        self.arrivals += [now] * (self._received // self._size - len(self.arrivals))

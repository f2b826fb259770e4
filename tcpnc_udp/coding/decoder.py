"""Online Gaussian elimination over a sliding window.

The matrix is kept in echelon form, one row for each *seen* packet k:

    p[k] + sum(tail[i] * p[k + 1 + i]) = symbol

A packet that is known outright has an empty tail. No tail is longer than a combination's window, and an
arrival costs one pass from its first packet to a column with no row. Back-substitution is put off until
every packet that a run of rows mentions has been seen; then the whole run decodes.

Invariant: decoded <= seen <= end.
"""

from tcpnc_udp.coding import kernel
from tcpnc_udp.coding.symbols import MAX_SPAN, unpad


class Decoder:
    def __init__(self) -> None:
        self.decoded = 0  # the oldest packet that take() has not given out
        self.seen = 0  # the oldest unseen packet, as of the last take()
        self.end = 0  # one past the newest packet mentioned
        self.rank = 0
        self.work = 0  # rows of arithmetic in elimination, at most; whoever rations it resets it
        self._symbols: list[bytes | None] = []
        self._tails: list[bytes] = []
        self._offset = 0  # index of _symbols[0]
        self._reach = 0  # one past the newest packet that the rows before `seen` mention
        self._solvable = 0  # the rows before this mention seen packets only
        self._unsolved: list[int] = []  # rows before `seen` that had a tail, oldest first
        self._solving: list[int] = []  # those of them that take() is working through, from the end
        self._solving_end = 0

    @property
    def deficit(self) -> int:
        """Degrees of freedom missing among the packets mentioned so far."""
        return self.end - self.rank

    @property
    def has_work(self) -> bool:
        """Whether take() would make progress with no further arrival."""
        return self.decoded < self._solvable

    def add_packet(self, index: int, symbol: bytes) -> None:
        """Take in an uncoded packet."""
        if index == self.end:
            self._symbols.append(symbol)
            self._tails.append(b"")
            self.end += 1
            self.rank += 1
            return
        if index < self.decoded:
            return
        self._mention(index + 1)
        slot = index - self._offset
        old_symbol, old_tail = self._symbols[slot], self._tails[slot]
        if old_symbol is None:
            self._symbols[slot] = symbol
            self.rank += 1
        elif old_tail:
            # The packet was seen but not known, so its row now tells of a later packet.
            self._symbols[slot], self._tails[slot] = symbol, b""
            self.add_combination(index, b"\1" + old_tail, old_symbol)

    def add_combination(self, first: int, coefficients: bytes, symbol: bytes) -> bool:
        """Take in sum(coefficients[i] * p[first + i]) = symbol, and say whether it was innovative."""
        end = first + len(coefficients)
        if first < self._offset or end <= self.decoded:
            return False
        self._mention(end)
        row = kernel.eliminate(coefficients, symbol, self._symbols, self._tails, first - self._offset)
        self.work += len(coefficients) + (row[0] + self._offset if row else self.end) - first
        if row is None:
            return False
        slot, tail, symbol = row
        self._symbols[slot], self._tails[slot] = symbol if tail else unpad(symbol), tail
        self.rank += 1
        self._on_row(slot + self._offset)
        return True

    def lacks_any(self, first: int, end: int) -> bool:
        """Whether a combination of these packets is worth eliminating: is any of them not known outright?"""
        start, stop = max(first, self.decoded) - self._offset, max(end, self.decoded) - self._offset
        return end > self.end or None in self._symbols[start:stop] or any(self._tails[start:stop])

    def take(self) -> list[bytes]:
        """Symbols that became deliverable, in order. One call does a bounded amount of arithmetic."""
        self._advance_seen()
        budget = kernel.ROWS_PER_TURN
        start = self.decoded
        while self.has_work and budget > 0:
            if not self._solving:
                self._solving_end = self._solvable
                self._solving = [index for index in self._unsolved if index < self._solvable]
                del self._unsolved[: len(self._solving)]
            while self._solving and budget > 0:
                budget -= self._substitute(self._solving.pop())
            if not self._solving:
                self.decoded = self._solving_end
        return self._symbols[start - self._offset : self.decoded - self._offset]  # type: ignore[return-value]

    def release(self, floor: int) -> None:
        """Forget delivered packets that no useful combination can name, given that none starts before `floor`."""
        stale = min(max(floor, self.decoded - MAX_SPAN), self.decoded) - self._offset
        if stale > 0 and 8 * stale >= len(self._symbols):
            del self._symbols[:stale], self._tails[:stale]
            self._offset += stale

    def row(self, index: int) -> tuple[bytes, bytes] | None:
        """The tail and symbol of a seen packet's row."""
        slot = index - self._offset
        symbol = self._symbols[slot] if 0 <= slot < len(self._symbols) else None
        return None if symbol is None else (self._tails[slot], symbol)

    def _on_row(self, index: int) -> None:
        """A combination has given this packet a row."""

    def _mention(self, end: int) -> None:
        if end > self.end:
            self._symbols += [None] * (end - self.end)
            self._tails += [b""] * (end - self.end)
            self.end = end

    def _advance_seen(self) -> None:
        start = self.seen - self._offset
        try:
            stop = self._symbols.index(None, start)
        except ValueError:
            stop = len(self._symbols)
        tails = self._tails[start:stop]
        if any(tails):
            for index, tail in enumerate(tails, self.seen):
                if tail:
                    if self._reach <= index:
                        self._solvable = index
                    self._reach = max(self._reach, index + 1 + len(tail))
                    self._unsolved.append(index)
        self.seen = stop + self._offset
        if self._reach <= self.seen:
            self._solvable = self.seen

    def _substitute(self, index: int) -> int:
        """Solve a row whose later packets are all known. Returns the rows of arithmetic that it took."""
        slot = index - self._offset
        tail = self._tails[slot]
        if tail:
            self._symbols[slot] = unpad(kernel.combine(b"\1" + tail, self._symbols, slot))
            self._tails[slot] = b""
        return 1 + len(tail)

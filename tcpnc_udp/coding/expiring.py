"""A decoder for packets with a deadline: it gives each out as soon as it is known, and can give up on the rest.

`decoded` is here the oldest packet that is neither known nor given up. A row's tail names only later packets, so
giving up spoils no row that is still wanted.

Invariant: no packet is given out twice, or after `decoded` has passed it.
"""

from bisect import bisect_left

from tcpnc_udp.coding.decoder import Decoder


class ExpiringDecoder(Decoder):
    def __init__(self, window: int) -> None:
        """It gives up whatever is more than `window` packets behind the newest."""
        super().__init__()
        self._window = window
        self._unknown: list[int] = []  # in order: the packets with no row, or with a tail
        self._fresh: list[tuple[int, bytes]] = []

    @property
    def deficit(self) -> int:
        wanted = self._unknown[bisect_left(self._unknown, self.decoded) :]
        return sum(self._symbols[index - self._offset] is None for index in wanted)

    def add_packet(self, index: int, symbol: bytes) -> None:
        if index == self.end:
            self._fresh.append((index, symbol))
            super().add_packet(index, symbol)
            if index - self.decoded >= self._window:
                self.give_up(self.end - self._window)
        elif index >= self.decoded:
            super().add_packet(index, symbol)
            self._solve_from(index)

    def take_known(self) -> list[tuple[int, bytes]]:
        """The packets that have become known, with their numbers, in no particular order."""
        fresh, self._fresh = self._fresh, []
        unknown = self._unknown
        position = bisect_left(unknown, self.decoded)
        self.decoded = unknown[position] if position < len(unknown) else self.end
        position = bisect_left(unknown, max(self.seen, self.decoded))
        while position < len(unknown) and self._symbols[unknown[position] - self._offset] is not None:
            position += 1
        self.seen = unknown[position] if position < len(unknown) else self.end
        return fresh

    def give_up(self, before: int) -> None:
        """Wait no longer for the packets before this one."""
        if before > self.end:
            self._symbols, self._tails, self._unknown = [], [], []
            self._offset = self.end = before
        self.decoded = max(self.decoded, before)

    def release(self, floor: int) -> None:
        super().release(floor)
        del self._unknown[: bisect_left(self._unknown, self._offset)]

    def lacks_any(self, first: int, end: int) -> bool:
        position = bisect_left(self._unknown, max(first, self.decoded))
        return end > self.end or (position < len(self._unknown) and self._unknown[position] < end)

    @property
    def has_work(self) -> bool:
        return False

    def _mention(self, end: int) -> None:
        if end > self.end:
            self.give_up(end - self._window)
            self._unknown += range(self.end, end)
            super()._mention(end)

    def _on_row(self, index: int) -> None:
        self._solve_from(index)

    def _solve_from(self, index: int) -> None:
        """That packet's row has changed. Solve it if it names only known packets, and so on backwards."""
        unknown = self._unknown
        position = bisect_left(unknown, index)
        if position == len(unknown) or unknown[position] != index:
            return
        blocker = unknown[position + 1] if position + 1 < len(unknown) else self.end
        while position >= 0:
            index = unknown[position]
            slot = index - self._offset
            if self._symbols[slot] is None or index + len(self._tails[slot]) >= blocker:
                return
            self.work += self._substitute(index)
            if index >= self.decoded and (symbol := self._symbols[slot]):
                self._fresh.append((index, symbol))
            del unknown[position]
            position -= 1

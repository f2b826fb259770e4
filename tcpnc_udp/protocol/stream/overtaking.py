"""Lets packets of independent streams go to their readers ahead of a hole that is not theirs.

Each packet names the one that must be read before it. Invariant: a packet is given out once, after that one.
Each packet of the receive window is held once at most, however often it comes and whatever its repeats name.
"""

from tcpnc_udp.coding.symbols import END_OF_STREAM

Packets = list[tuple[int, bytes]]  # index and symbol


class Overtaking:
    def __init__(self) -> None:
        self._gone: set[int] = set()  # given out, and not yet decoded in order
        self._waiting: dict[int, Packets] = {}  # by the index of the packet that they wait for
        self._held: set[int] = set()  # the indices of those that wait

    def release(self, first: int, in_order: list[bytes], early: Packets) -> list[bytes]:
        """The symbols to read now, given those decoded from `first` on and those that arrived behind a hole."""
        gone, held, waiting, end = self._gone, self._held, self._waiting, first + len(in_order)
        ready = in_order
        if in_order and gone:
            ready = [symbol for index, symbol in enumerate(in_order, first) if index not in gone]
            gone.difference_update(range(first, end))
        if in_order and waiting:
            early = [packet for index in range(first, end) if index in waiting for packet in self._free(index)] + early
        stack = early[::-1]
        while stack:
            index, symbol = stack.pop()
            if index < end or index in gone or index in held or len(symbol) < len(END_OF_STREAM) + 2:
                continue
            before = index - (symbol[2] << 8 | symbol[3])
            if end <= before < index and before not in gone:
                waiting.setdefault(before, []).append((index, symbol))
                held.add(index)
                continue
            gone.add(index)
            ready.append(symbol)
            if index in waiting:
                stack += self._free(index)
        return ready

    def _free(self, index: int) -> Packets:
        """Take out the packets that waited for this one."""
        packets = self._waiting.pop(index)
        for waiter, _ in packets:
            self._held.remove(waiter)
        return packets

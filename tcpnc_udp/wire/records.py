"""The tunnel's records, and the two versions of putting them into packets."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.frames import MAX_WINDOW, unpack

_LENGTH = struct.Struct("!H")  # of a packet, at the start of its symbol
_ORDERED = struct.Struct("!BQI")  # kind, stream number, value
_LINKED = struct.Struct("!HHBI")  # the packet's length, link, kind, stream number
_VALUE = struct.Struct("!I")


class Kind(IntEnum):
    OPEN = 1  # value: the first credit
    CREDIT = 2  # value: how many more bytes the other end may send
    DATA = 3
    END = 4
    RESET = 5  # value: the reason, or 0


class Record(NamedTuple):
    kind: Kind
    number: int
    value: int = 0
    data: bytes = b""


class Records(ABC):
    """A *link* is how many packets back the one lies that must be read first, or 0 if none must."""

    independent: bool  # links are sent, so a packet need not wait for all before it
    max_number: int

    @abstractmethod
    def capacity(self, packets: int, payload_size: int) -> int:
        """The bytes of one DATA record that fit in that many packets."""

    @abstractmethod
    def write(self, record: Record, link: int, payload_size: int) -> list[bytes]:
        """The symbols of consecutive packets."""

    @abstractmethod
    def read(self, symbols: list[bytes]) -> Iterator[Record]:
        """Data comes in other portions than it was written."""


class OrderedRecords(Records):
    """Version 1: the records follow each other in one stream of bytes, whatever its packets."""

    independent = False
    max_number = (1 << 64) - 1

    def __init__(self) -> None:
        self._partial_header = b""
        self._number = self._data_left = 0

    def capacity(self, packets: int, payload_size: int) -> int:
        return packets * payload_size - _ORDERED.size

    def write(self, record: Record, link: int, payload_size: int) -> list[bytes]:
        data = self.encode(record)
        payloads = (data[start : start + payload_size] for start in range(0, len(data), payload_size))
        return [_LENGTH.pack(len(payload)) + payload for payload in payloads]

    def read(self, symbols: list[bytes]) -> Iterator[Record]:
        return self.feed(b"".join([symbol[_LENGTH.size :] for symbol in symbols]))

    @staticmethod
    def encode(record: Record) -> bytes:
        return _ORDERED.pack(record.kind, record.number, len(record.data) or record.value) + record.data

    def feed(self, chunk: bytes) -> Iterator[Record]:
        """Passes data on as it arrives, so it never holds more than part of a header."""
        chunk, self._partial_header, at = self._partial_header + chunk, b"", 0
        while at < len(chunk):
            if self._data_left:
                data = chunk[at : at + self._data_left]
                at += len(data)
                self._data_left -= len(data)
                yield Record(Kind.DATA, self._number, data=data)
            elif len(chunk) - at < _ORDERED.size:
                self._partial_header = chunk[at:]
                return
            else:
                kind, number, value = _ORDERED.unpack_from(chunk, at)
                at += _ORDERED.size
                if kind == Kind.DATA:
                    self._number, self._data_left = number, value
                else:
                    yield Record(_known(kind), number, value)


class LinkedRecords(Records):
    """Version 2: each packet is one record."""

    independent = True
    max_number = (1 << 32) - 1

    def capacity(self, packets: int, payload_size: int) -> int:
        return packets * (payload_size + _LENGTH.size - _LINKED.size)

    def write(self, record: Record, link: int, payload_size: int) -> list[bytes]:
        def header(size: int, link: int) -> bytes:
            return _LINKED.pack(_LINKED.size - _LENGTH.size + size, link, record.kind, record.number)

        body, size = record.data or _VALUE.pack(record.value), self.capacity(1, payload_size)
        link = link if link <= MAX_WINDOW else 0  # what lies further back than any window has been read
        symbols = [header(min(len(body), size), link) + body[:size]]
        whole, full = len(body) - len(body) % size, header(size, 1)
        symbols += [full + body[start : start + size] for start in range(size, whole, size)]
        if 0 < whole < len(body):
            symbols.append(header(len(body) - whole, 1) + body[whole:])
        return symbols

    def read(self, symbols: list[bytes]) -> Iterator[Record]:
        parts: list[bytes] = []
        header, number, size = None, 0, _LINKED.size
        for symbol in symbols:
            if symbol[:size] == header:  # a run of one stream's full packets
                parts.append(symbol[size:])
                continue
            _, _, kind, next_number = unpack(_LINKED, symbol)
            if parts and (kind != Kind.DATA or next_number != number):
                yield Record(Kind.DATA, number, data=b"".join(parts))
                parts = []
            header, number = symbol[:size] if kind == Kind.DATA else None, next_number
            if header:
                parts.append(symbol[size:])
            else:
                yield Record(_known(kind), number, *unpack(_VALUE, symbol[size:]))
        if parts:
            yield Record(Kind.DATA, number, data=b"".join(parts))


def _known(kind: int) -> Kind:
    if not Kind.OPEN <= kind <= Kind.RESET:
        raise ProtocolError(f"the peer sent a tunnel record of the unknown kind {kind}")
    return Kind(kind)

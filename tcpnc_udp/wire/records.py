"""The tunnel's records, and the two versions of putting them into packets."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.frames import unpack

_LENGTH = struct.Struct("!H")  # of a packet, at the start of its symbol
_ORDERED = struct.Struct("!BQI")  # kind, stream number, value
_LINKED = struct.Struct("!HHBI")  # the packet's length, link, kind, stream number
_VALUE = struct.Struct("!I")
_JOINED = struct.Struct("!BII")  # kind, stream number, value
_KIND_AT = 4  # in a symbol of version 2
_SIZED_DATA = 6  # a kind of version 2: DATA whose value is its length, so that more can follow in the packet
_ADDRESSED_OPEN = 7  # a kind of version 3: OPEN whose value is the length of what follows, a credit and a destination

MAX_DESTINATION = 300  # bytes: room for a host name and a port, and yet within the smallest packet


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
    data: bytes = b""  # of DATA; or an OPEN's destination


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
    def room(self, symbol: bytes, payload_size: int) -> int:
        """The bytes of data with which one more record would fit in that packet. Negative if none would."""

    @abstractmethod
    def join(self, symbol: bytes, record: Record) -> bytes:
        """That packet with one more record."""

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
        return list(map(_symbol, payloads))

    def room(self, symbol: bytes, payload_size: int) -> int:
        return payload_size + _LENGTH.size - len(symbol) - _ORDERED.size

    def join(self, symbol: bytes, record: Record) -> bytes:
        return _symbol(symbol[_LENGTH.size :] + self.encode(record))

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
    """Versions 2 and 3: each packet holds whole records."""

    independent = True
    max_number = (1 << 32) - 1

    def __init__(self, *, destinations: bool = False) -> None:
        self._destinations = destinations

    def capacity(self, packets: int, payload_size: int) -> int:
        return packets * (payload_size + _LENGTH.size - _LINKED.size)

    def write(self, record: Record, link: int, payload_size: int) -> list[bytes]:
        def header(size: int, link: int) -> bytes:
            return _LINKED.pack(_LINKED.size - _LENGTH.size + size, link, record.kind, record.number)

        if record.kind is Kind.OPEN and record.data:
            return [_symbol(_LENGTH.pack(link) + _encode_joined(record))]
        body, size = record.data or _VALUE.pack(record.value), self.capacity(1, payload_size)
        symbols = [header(min(len(body), size), link) + body[:size]]
        whole, full = len(body) - len(body) % size, header(size, 1)
        symbols += [full + body[start : start + size] for start in range(size, whole, size)]
        if 0 < whole < len(body):
            symbols.append(header(len(body) - whole, 1) + body[whole:])
        return symbols

    def room(self, symbol: bytes, payload_size: int) -> int:
        needed = _JOINED.size + _VALUE.size * (symbol[_KIND_AT] == Kind.DATA)
        return payload_size + _LENGTH.size - len(symbol) - needed

    def join(self, symbol: bytes, record: Record) -> bytes:
        _, _, kind, number = _LINKED.unpack_from(symbol)
        before = symbol[_KIND_AT:]
        if kind == Kind.DATA:
            before = _encode_joined(Record(Kind.DATA, number, data=symbol[_LINKED.size :]))
        return _symbol(symbol[_LENGTH.size : _KIND_AT] + before + _encode_joined(record))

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
                yield from self._joined(symbol)
        if parts:
            yield Record(Kind.DATA, number, data=b"".join(parts))

    def _joined(self, symbol: bytes) -> Iterator[Record]:
        at = _KIND_AT
        while at < len(symbol):
            kind, number, value = unpack(_JOINED, symbol[at : at + _JOINED.size])
            at += _JOINED.size
            if kind == _SIZED_DATA and at + value <= len(symbol):
                yield Record(Kind.DATA, number, data=symbol[at : at + value])
                at += value
            elif kind == _ADDRESSED_OPEN and self._destinations:
                yield _addressed_open(number, symbol[at : at + value], value)
                at += value
            elif kind in (Kind.DATA, _SIZED_DATA):
                raise ProtocolError("the peer sent a truncated tunnel record")
            else:
                yield Record(_known(kind), number, value)


def opening_size(destination: bytes) -> int:
    """What an OPEN needs of a packet's `room`."""
    return _VALUE.size + len(destination) if destination else 0


def _encode_joined(record: Record) -> bytes:
    if record.kind is Kind.DATA:
        return _JOINED.pack(_SIZED_DATA, record.number, len(record.data)) + record.data
    if record.data:
        body = _VALUE.pack(record.value) + record.data
        return _JOINED.pack(_ADDRESSED_OPEN, record.number, len(body)) + body
    return _JOINED.pack(record.kind, record.number, record.value)


def _addressed_open(number: int, body: bytes, size: int) -> Record:
    if len(body) != size or not _VALUE.size < size <= _VALUE.size + MAX_DESTINATION:
        raise ProtocolError("the peer opened a tunnel stream with a malformed destination")
    return Record(Kind.OPEN, number, _VALUE.unpack_from(body)[0], body[_VALUE.size :])


def _symbol(payload: bytes) -> bytes:
    return _LENGTH.pack(len(payload)) + payload


def _known(kind: int) -> Kind:
    if not Kind.OPEN <= kind <= Kind.RESET:
        raise ProtocolError(f"the peer sent a tunnel record of the unknown kind {kind}")
    return Kind(kind)

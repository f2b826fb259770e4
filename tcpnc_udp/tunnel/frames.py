"""The tunnel's frames, as bytes in the connection's stream."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from tcpnc_udp.errors import ProtocolError

VERSION = 1
INSTANCE_SIZE = 8
HEADER = struct.Struct("!BQI")  # kind, stream number, value


class Kind(IntEnum):
    OPEN = 1  # value: the first credit
    CREDIT = 2  # value: how many more bytes the other end may send
    DATA = 3  # value: the length of what follows
    END = 4
    RESET = 5


class Frame(NamedTuple):
    kind: Kind
    number: int
    value: int = 0
    data: bytes = b""


def announced_version(option: bytes | None) -> int:
    """The highest version that the sender of a handshake option speaks; 0 if it has no tunnel."""
    return option[0] if option else 0


class FrameReader:
    """Passes a DATA frame on piece by piece as it arrives, so it never holds more than part of a header."""

    def __init__(self) -> None:
        self._partial_header = b""
        self._number = 0
        self._data_left = 0

    def feed(self, chunk: bytes) -> Iterator[Frame]:
        chunk, self._partial_header = self._partial_header + chunk, b""
        at = 0
        while at < len(chunk):
            if self._data_left:
                data = chunk[at : at + self._data_left]
                at += len(data)
                self._data_left -= len(data)
                yield Frame(Kind.DATA, self._number, len(data), data)
            elif len(chunk) - at < HEADER.size:
                self._partial_header = chunk[at:]
                return
            else:
                kind, number, value = HEADER.unpack_from(chunk, at)
                at += HEADER.size
                if kind == Kind.DATA:
                    self._number, self._data_left = number, value
                elif Kind.OPEN <= kind <= Kind.RESET:
                    yield Frame(Kind(kind), number, value)
                else:
                    raise ProtocolError(f"unknown tunnel frame {kind}")

"""Carries a DATA frame that no longer fits the path, since a packet in the coding window cannot be cut again."""

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.frames import DATA, LOW_32, MAX_PIECES, PIECE, Kind, expand, unpack
from tcpnc_udp.wire.protection import MAX_DATAGRAM, OVERHEAD

MAX_PARTIAL_FRAMES = 64


def split(serial: int, frame: bytes, max_frame: int) -> list[bytes]:
    size = max_frame - PIECE.size
    starts = range(0, len(frame), size)
    return [
        PIECE.pack(Kind.PIECE, serial & LOW_32, part, len(starts)) + frame[start : start + size]
        for part, start in enumerate(starts)
    ]


class Reassembler:
    def __init__(self) -> None:
        self._partial: dict[int, list[bytes | None]] = {}

    def add(self, piece: bytes, near_serial: int) -> tuple[int, bytes] | None:
        """The serial number and frame, once this piece completes one."""
        _, serial, part, count = unpack(PIECE, piece)
        serial = expand(serial, near_serial)
        parts = self._partial.setdefault(serial, [None] * count)
        if not part < count == len(parts) <= MAX_PIECES or serial < 0:
            raise ProtocolError("the peer sent a malformed piece")
        parts[part] = piece[PIECE.size :]
        if sum(map(len, filter(None, parts))) > MAX_DATAGRAM - OVERHEAD:
            raise ProtocolError("the peer sent pieces that make no frame")
        if len(self._partial) > MAX_PARTIAL_FRAMES:
            del self._partial[next(iter(self._partial))]
        if None in parts:
            return None
        self._partial.pop(serial, None)
        frame = b"".join(filter(None, parts))
        if len(frame) < DATA.size:
            raise ProtocolError("the peer sent pieces that make no frame")
        return serial, frame

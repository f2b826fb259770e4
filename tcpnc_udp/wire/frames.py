"""Frame layouts. A datagram carries exactly one frame."""

import struct
from enum import IntEnum
from typing import Any, NamedTuple

from tcpnc_udp.errors import ProtocolError

LOW_32 = 0xFFFF_FFFF
MAX_WINDOW = 0xFFFF  # packets between the oldest undecoded one and the flow-control limit
INITIAL_WINDOW = 40  # packets that may be sent before any ACK has named a limit
MAX_ACK_DELAY = 0.025
MAX_ACK_SPAN = 3584  # serial numbers that one ACK describes; it then still fits the smallest datagram
MAX_ACK_EXPONENT = 7
MAX_PIECES = 4
TOKEN_BYTES = 8
_DELAY_UNIT = 16e-6


class Kind(IntEnum):
    ACK = 0x01
    PROBE = 0x02
    ECHO = 0x03
    PIECE = 0x04
    CLOSE = 0x05
    CLOSED = 0x06
    RESET = 0x07
    REPORT = 0x08
    DATA = 0x10  # plus k: acknowledge at least every 2**k arrivals


class Reason(IntEnum):
    """Why a connection was reset."""

    INTERRUPTED = 1
    OUTPUT_FAILED = 2
    INPUT_FAILED = 3
    SERVICE_DOWN = 4
    WRONG_SERVICE = 5


_REASONS: dict[int, str] = {
    Reason.INTERRUPTED: "it was interrupted",
    Reason.OUTPUT_FAILED: "it cannot write the output",
    Reason.INPUT_FAILED: "its input failed",
    Reason.SERVICE_DOWN: "the service behind it is down",
    Reason.WRONG_SERVICE: "it runs another service",
}


def reset_error(code: int) -> ConnectionResetError:
    """A reason that this release does not know reads as none. The error's `reason` is a Reason, or None."""
    reason = Reason(code) if code in _REASONS else None
    error = ConnectionResetError("the peer reset the connection" + (f": {_REASONS[reason]}" if reason else ""))
    vars(error)["reason"] = reason
    return error


# kind, first, count, seed; then the symbol. Seed 0 is packet first + count - 1 uncoded, and count 0 is a ping.
DATA = struct.Struct("!BIHH")
PIECE = struct.Struct("!BIBB")  # kind, serial number, which piece, of how many; then part of a DATA frame
CLOSE = struct.Struct("!BI")  # kind, oldest packet not yet decoded
TOKEN = struct.Struct(f"!B{TOKEN_BYTES}s")  # PROBE and ECHO
_ACK = struct.Struct("!BIHHHIHHIHH")


def expand(low_bits: int, near: int) -> int:
    """The number closest to `near` that ends in these 32 bits."""
    return near + ((low_bits - near + 0x8000_0000) & LOW_32) - 0x8000_0000


def unpack(layout: struct.Struct, frame: bytes) -> tuple[Any, ...]:
    if len(frame) < layout.size:
        raise ProtocolError("the peer sent a truncated frame")
    return layout.unpack_from(frame)


class Ack(NamedTuple):
    seen: int  # the oldest unseen packet
    decoded: int  # the oldest packet not yet decoded in order
    limit: int  # flow control: the first packet that may not be sent
    deficit: int  # degrees of freedom missing among the packets mentioned so far
    largest: int  # the largest serial number that has arrived
    latest: int  # TX_SERIAL_NUM of the latest arrival
    previous: int  # PREV_SERIAL_NUM: that of the arrival before it, or -1
    arrival_clock: int  # the receiver's clock at the latest arrival, in microseconds modulo 2**32
    delay: float  # seconds from that arrival to this ACK
    span: int  # how many serial numbers `missing` describes
    missing: int  # bit i is set if serial number largest - i has not arrived

    def encode(self) -> bytes:
        header = _ACK.pack(
            Kind.ACK,
            self.seen & LOW_32,
            self.seen - self.decoded,
            self.limit - self.decoded,
            self.deficit,
            self.largest & LOW_32,
            self.largest - self.latest,
            min(self.largest - self.previous, 0xFFFF),
            self.arrival_clock & LOW_32,
            min(int(self.delay / _DELAY_UNIT), 0xFFFF),
            self.span,
        )
        return header + self.missing.to_bytes((self.missing.bit_length() + 7) // 8, "little")

    @classmethod
    def decode(cls, frame: bytes, near_packet: int, near_serial: int) -> "Ack":
        _, seen, undecoded, window, deficit, largest, latest, previous, clock, delay, span = unpack(_ACK, frame)
        seen, largest = expand(seen, near_packet), expand(largest, near_serial)
        missing = int.from_bytes(frame[_ACK.size :], "little")
        decoded = seen - undecoded
        bad_bitmap = not 0 < span <= min(MAX_ACK_SPAN, largest + 1) or missing >> span or missing & 1
        if bad_bitmap or latest > largest or previous > largest + 1 or decoded < 0:
            raise ProtocolError("the peer sent an ACK that contradicts itself")
        return cls(
            seen,
            decoded,
            decoded + window,
            deficit,
            largest,
            largest - latest,
            largest - previous,
            clock,
            delay * _DELAY_UNIT,
            span,
            missing,
        )

"""How datagrams lie in packets, and how two ends agree to carry them."""

import struct
from typing import NamedTuple

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.frames import LOW_32, unpack
from tcpnc_udp.wire.handshake import OPTION_DATAGRAMS, Session

VERSION = 1
MAX_SIZE = 65507  # of a datagram: the most that UDP carries over IPv4
MAX_FLOW = LOW_32
MAX_PACKETS = 1 << 15  # in the coding window
NO_LINK = 0xFFFF  # further back than any window reaches
LIFE_UNIT = 0.0005  # seconds
FIRST, LAST = 0x8000, 0x4000  # a fragment begins its datagram, or ends it
_SIZE_BITS = 0x3FFF

_OPTION = struct.Struct("!BI")  # version, latency in microseconds or 0
_PACKET = struct.Struct("!HIHH")  # length, clock, life, datagrams begun in earlier packets
_FRAGMENT = struct.Struct("!IHH")  # flow, link, flags and size
REPORT = struct.Struct("!BQ")  # kind, datagrams that were late or never came

PACKET_HEADER = _PACKET.size - 2  # the length belongs to the symbol
FRAGMENT_HEADER = _FRAGMENT.size


class Fragment(NamedTuple):
    flow: int
    link: int  # how many packets back the flow's previous fragment lies
    flags: int
    data: bytes


class Packet(NamedTuple):
    clock: int  # the sender's when it made the packet, in microseconds modulo 2**32
    life: float  # seconds by which it may take longer than the path's own delay
    begun: int  # datagrams that began in earlier packets, modulo 2**16
    fragments: list[Fragment]

    def encode(self) -> bytes:
        pack = _FRAGMENT.pack
        body = b"".join([pack(flow, link, flags | len(data)) + data for flow, link, flags, data in self.fragments])
        life = min(max(int(self.life / LIFE_UNIT), 0), 0xFFFF)
        return _PACKET.pack(PACKET_HEADER + len(body), self.clock & LOW_32, life, self.begun & 0xFFFF) + body

    @classmethod
    def decode(cls, symbol: bytes) -> "Packet":
        _, clock, life, begun = unpack(_PACKET, symbol)
        fragments, at = [], _PACKET.size
        while at + FRAGMENT_HEADER <= len(symbol):
            flow, link, word = _FRAGMENT.unpack_from(symbol, at)
            start = at + FRAGMENT_HEADER
            at = start + (word & _SIZE_BITS)
            fragments.append(Fragment(flow, link, word & (FIRST | LAST), symbol[start:at]))
        if at != len(symbol):
            raise ProtocolError("the peer sent a truncated fragment of a datagram")
        return cls(clock, life * LIFE_UNIT, begun, fragments)


def offer(latency: float | None) -> dict[int, bytes]:
    """The handshake option of an end that carries datagrams."""
    return {OPTION_DATAGRAMS: _OPTION.pack(VERSION, round((latency or 0) * 1e6))}


def agreed_latency(session: Session, *, is_client: bool) -> float | None:
    """The client's, or else the server's. None if neither names one."""
    ours, theirs = session.options[OPTION_DATAGRAMS], session.peer_options[OPTION_DATAGRAMS]
    for value in (ours, theirs) if is_client else (theirs, ours):
        if microseconds := int.from_bytes(value[1 : _OPTION.size]):
            return min(max(microseconds / 1e6, 2 * LIFE_UNIT), 0xFFFF * LIFE_UNIT)
    return None

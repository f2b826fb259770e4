"""The handshake options that make a session one path of a connection, and the keys of such a path."""

import hmac
from dataclasses import replace
from typing import NamedTuple

from tcpnc_udp.config.settings import MIN_RATE
from tcpnc_udp.wire.handshake import Session

MAX_PATHS = 8
TOKEN_BYTES = 16
KNOWN, UNKNOWN = b"\0", b"\1"  # the server's value: whether it has the connection that the client named

OPTION_PATH_RATE = 8
RATE_ACCEPTED = b"\0"  # the server's value

_BACKUP = 1
_RATE_BYTES = 8


class PathOption(NamedTuple):
    """The client's value."""

    slot: int
    backup: bool
    token: bytes = b""  # of the connection to join; none in the handshake that makes one

    def encode(self) -> bytes:
        return bytes([self.slot, _BACKUP * self.backup]) + self.token

    @classmethod
    def decode(cls, value: bytes | None) -> "PathOption | None":
        if value is None or len(value) not in (2, 2 + TOKEN_BYTES) or value[0] >= MAX_PATHS:
            return None
        return cls(value[0], bool(value[1] & _BACKUP), value[2:])


def encode_rate(bits_a_second: float) -> bytes:
    return min(int(bits_a_second), 256**_RATE_BYTES - 1).to_bytes(_RATE_BYTES)


def decode_rate(value: bytes | None) -> int | None:
    """The client's cap on a path, in bits a second."""
    if value is None or len(value) != _RATE_BYTES:
        return None
    return max(int.from_bytes(value), MIN_RATE)


class Bond:
    """What only the two ends of a connection's first handshake know."""

    def __init__(self, first: Session, *, is_client: bool) -> None:
        keys = first.sending_key, first.receiving_key
        self._secret = hmac.digest(b"".join(keys if is_client else keys[::-1]), b"tcpnc-udp paths", "sha256")
        self.token = self._derive(b"token")[:TOKEN_BYTES]

    def bind(self, joining: Session) -> Session:
        """Whoever has the pre-shared key can read a token, so a path's keys depend on the secret too."""
        sending, receiving = self._derive(joining.sending_key), self._derive(joining.receiving_key)
        return replace(joining, sending_key=sending, receiving_key=receiving)

    def _derive(self, label: bytes) -> bytes:
        return hmac.digest(self._secret, label, "sha256")

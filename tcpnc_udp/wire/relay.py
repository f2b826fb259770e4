"""What is said on a *leg*: the connection between a relay and one of its clients. docs/relay.md specifies it.

A leg's stream is a series of items, each behind its length. They are messages until JOINED. After it they are
the ends' datagrams, and messages that are too short to be one.
"""

import hmac
from enum import IntEnum
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.wire.protection import OVERHEAD

VERSION = 1
LENGTH_BYTES = 2
NAME_BYTES, PROOF_BYTES, TICKET_BYTES, RELAY_ID_BYTES = 32, 64, 16, 8
MAX_RELAYS = 16  # in one chain
MAX_LATE_MESSAGE = OVERHEAD  # bytes; every datagram is longer


class Kind(IntEnum):
    # A client's one message.
    LISTEN = 1  # name, proof
    CALL = 2  # name, the IDs of the relays that have passed it on
    ANSWER = 3  # ticket
    # The relay's.
    LISTENING = 4
    RING = 5  # ticket
    WAITING = 6  # a Delay
    JOINED = 7
    REFUSED = 8  # a Refusal
    BACKLOG = 9  # after JOINED: how many of the recipient's bytes stand at the relay beyond need


class Delay(IntEnum):
    """Why a call is not joined yet."""

    NO_LISTENER = 1
    RINGING = 2
    NEXT_RELAY_DOWN = 3


class Refusal(IntEnum):
    NAME_IN_USE = 1
    BAD_PROOF = 2
    LOOP = 3
    CALLER_GONE = 4


class Message(NamedTuple):
    kind: int  # a Kind, or one of a later release
    body: bytes = b""

    def encode(self) -> bytes:
        return pack([bytes([self.kind]) + self.body])

    @classmethod
    def decode(cls, item: bytes) -> "Message":
        if not item:
            raise ProtocolError("the peer sent an empty relay message")
        return cls(item[0], item[1:])

    @classmethod
    def with_code(cls, kind: Kind, code: int) -> "Message":
        return cls(kind, bytes([code]))

    @classmethod
    def backlog(cls, excess: int) -> "Message":
        return cls(Kind.BACKLOG, min(excess, 0xFFFF_FFFF).to_bytes(4))

    @property
    def excess(self) -> int:
        return int.from_bytes(self.body[:4])

    @property
    def code(self) -> int:
        """Of WAITING or REFUSED; 0 if there is none."""
        return int.from_bytes(self.body[:1])


class Call(NamedTuple):
    name: bytes
    passed: tuple[bytes, ...] = ()  # relay IDs, by which a loop shows

    def message(self) -> Message:
        return Message(Kind.CALL, self.name + b"".join(self.passed))

    @classmethod
    def decode(cls, body: bytes) -> "Call":
        if len(body) < NAME_BYTES or (len(body) - NAME_BYTES) % RELAY_ID_BYTES:
            raise ProtocolError("the peer sent a malformed call")
        starts = range(NAME_BYTES, len(body), RELAY_ID_BYTES)
        return cls(body[:NAME_BYTES], tuple(body[start : start + RELAY_ID_BYTES] for start in starts))


class Rendezvous:
    """The name under which two ends meet. It is a public key, so knowing it is not enough to listen under it."""

    def __init__(self, key: bytes, label: str) -> None:
        seed = hmac.digest(key, b"tcpnc-udp relay name " + label.encode(), "sha256")
        self._private = Ed25519PrivateKey.from_private_bytes(seed)
        self.name = self._private.public_key().public_bytes_raw()

    def claim(self, leg_token: bytes) -> Message:
        """The proof holds on one leg only, so not even the relay can use it elsewhere."""
        return Message(Kind.LISTEN, self.name + self._private.sign(_signed(leg_token)))


def proven_name(claim: bytes, leg_token: bytes) -> bytes | None:
    """The name in the body of a LISTEN, if its proof is good."""
    name, proof = claim[:NAME_BYTES], claim[NAME_BYTES : NAME_BYTES + PROOF_BYTES]
    try:
        Ed25519PublicKey.from_public_bytes(name).verify(proof, _signed(leg_token))
    except (InvalidSignature, ValueError):
        return None
    return name


def _signed(leg_token: bytes) -> bytes:
    return b"tcpnc-udp relay listen " + leg_token


def pack(items: list[bytes]) -> bytes:
    return b"".join([len(item).to_bytes(LENGTH_BYTES) + item for item in items])


def whole_items(data: bytes | bytearray) -> int:
    """How many bytes at the start of `data` are whole items."""
    at, size = 0, len(data)
    while at + LENGTH_BYTES <= size and (end := at + LENGTH_BYTES + (data[at] << 8 | data[at + 1])) <= size:
        at = end
    return at


def unpack(data: bytes) -> list[bytes]:
    """Of whole items."""
    items, at = [], 0
    while at < len(data):
        start, at = at + LENGTH_BYTES, at + LENGTH_BYTES + (data[at] << 8 | data[at + 1])
        items.append(data[start:at])
    return items


def take_first(data: bytearray) -> bytes | None:
    """Remove the first item, if it is whole."""
    end = LENGTH_BYTES + int.from_bytes(data[:LENGTH_BYTES])
    if end > len(data):
        return None
    item = bytes(data[LENGTH_BYTES:end])
    del data[:end]
    return item

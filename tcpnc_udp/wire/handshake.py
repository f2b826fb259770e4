"""The two handshake datagrams, which wrap the two Noise messages.

    datagram = four zeros | version | 1 or 2 | attempt | Noise message

A client repeats one Noise message, so the server does its arithmetic once. The response echoes the
attempt, which tells the client the round-trip time even when earlier attempts were lost.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tcpnc_udp.wire import noise
from tcpnc_udp.wire.noise import Rejected
from tcpnc_udp.wire.protection import MIN_DATAGRAM

VERSION = 1
ID_BYTES = 4
NO_CONNECTION = bytes(ID_BYTES)  # starts a handshake datagram; as the server's ID it refuses the client
OPTION_TUNNEL = 1
OPTION_STREAM_SIZE = 2
OPTION_SERVICE = 3
OPTION_RESUME = 4
OPTION_PATH = 5
OPTION_DATAGRAMS = 6
OPTION_RELAY = 7
PUBLIC_KEY = b"tcpnc-udp: no key, so no secrets"  # stands in for a missing key
ATTEMPTS = 256  # the attempt counts modulo this
MAX_OPTION_BYTES = 255  # all options together, so that a handshake fits the smallest datagram

_INITIATION = NO_CONNECTION + bytes([VERSION, 1])
_RESPONSE = NO_CONNECTION + bytes([VERSION, 2])
_PROLOGUE = b"tcpnc-udp" + bytes([VERSION])

Entropy = Callable[[int], bytes]


@dataclass(frozen=True)
class Session:
    """What a handshake agrees on."""

    local_id: bytes
    peer_id: bytes
    peer_options: Mapping[int, bytes]
    sending_key: bytes = field(repr=False)
    receiving_key: bytes = field(repr=False)
    options: Mapping[int, bytes] = field(default_factory=dict)  # ours, as sent

    def agreed(self, kind: int) -> bool:
        """Both ends gave that option a value."""
        return bool(self.options.get(kind) and self.peer_options.get(kind))

    def version_of(self, kind: int) -> int:
        """The highest that both ends speak, of an option whose value begins with a version. 0 if there is none."""
        return min(self.options[kind][0], self.peer_options[kind][0]) if self.agreed(kind) else 0


def new_id(entropy: Entropy) -> bytes:
    while (candidate := entropy(ID_BYTES)) == NO_CONNECTION:
        pass
    return candidate


def _hello(connection_id: bytes, options: Mapping[int, bytes]) -> bytes:
    if sum(2 + len(value) for value in options.values()) > MAX_OPTION_BYTES:
        raise ValueError(f"handshake options take more than {MAX_OPTION_BYTES} bytes")
    return connection_id + b"".join(bytes([kind, len(value)]) + value for kind, value in options.items())


def _parse_hello(payload: bytes) -> tuple[bytes, dict[int, bytes]]:
    options, at = {}, ID_BYTES
    while at + 2 <= len(payload):
        kind, size = payload[at : at + 2]
        at += 2 + size
        if kind in options:
            raise Rejected
        options[kind] = payload[at - size : at]
    if at != len(payload) or at > ID_BYTES + MAX_OPTION_BYTES:
        raise Rejected
    return payload[:ID_BYTES], options


def _unwrap(datagram: bytes, header: bytes) -> tuple[int, bytes]:
    if not len(header) < len(datagram) <= MIN_DATAGRAM or not datagram.startswith(header):
        raise Rejected
    return datagram[len(header)], datagram[len(header) + 1 :]


class ClientHandshake:
    def __init__(self, key: bytes | None, options: Mapping[int, bytes], entropy: Entropy) -> None:
        self.options = options
        self._id = new_id(entropy)
        self._noise = noise.Initiator(_PROLOGUE, key or PUBLIC_KEY, entropy(noise.KEY_BYTES), _hello(self._id, options))

    def initiation(self, attempt: int) -> bytes:
        return _INITIATION + bytes([attempt]) + self._noise.message

    def finish(self, response: bytes) -> tuple[int, Session]:
        """The attempt that was answered, and the session. Raises Rejected unless this is the server's response."""
        attempt, message = _unwrap(response, _RESPONSE)
        payload, sending, receiving = self._noise.finish(message)
        peer_id, peer_options = _parse_hello(payload)
        if not peer_options.keys() <= self.options.keys():
            raise Rejected
        return attempt, Session(self._id, peer_id, peer_options, sending, receiving, self.options)


def parse_initiation(datagram: bytes) -> tuple[int, bytes]:
    """The attempt and the Noise message. Raises Rejected unless this looks like an initiation."""
    return _unwrap(datagram, _INITIATION)


class ServerHandshake:
    def __init__(self, message: bytes, key: bytes | None) -> None:
        """Raises Rejected for a bad first message."""
        self._noise = noise.Responder(_PROLOGUE, key or PUBLIC_KEY, message)
        self._peer_id, self.peer_options = _parse_hello(self._noise.payload)
        if self._peer_id == NO_CONNECTION:
            raise Rejected

    def answer(self, local_id: bytes, options: Mapping[int, bytes], entropy: Entropy) -> tuple[bytes, Session]:
        """The second Noise message, with those of our options that the client named."""
        agreed = {kind: value for kind, value in options.items() if kind in self.peer_options}
        reply, sending, receiving = self._noise.answer(entropy(noise.KEY_BYTES), _hello(local_id, agreed))
        return reply, Session(local_id, self._peer_id, self.peer_options, sending, receiving, agreed)


def response(attempt: int, reply: bytes) -> bytes:
    return _RESPONSE + bytes([attempt]) + reply

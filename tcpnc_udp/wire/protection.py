"""Encrypts frames into datagrams and back, a batch at a time.

    datagram = connection ID (4) | low 32 bits of the nonce (4) | AES-GCM(frame) | tag (16)
    nonce    = 2 * serial number + lane

Each lane counts its own serial numbers, so TX_SERIAL_NUM + 1 always names a DATA frame. The header needs
no authentication of its own: the ID is compared with ours, and a changed nonce fails the tag.
"""

import struct
from collections.abc import Sequence
from operator import itemgetter

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from tcpnc_udp.wire.frames import expand
from tcpnc_udp.wire.noise import NONCE_BYTES, TAG_BYTES, rekey

DATA_LANE, CONTROL_LANE = 0, 1
HEADER_BYTES = 8
OVERHEAD = HEADER_BYTES + TAG_BYTES
MIN_DATAGRAM = 548  # what fits the 576 bytes that every IPv4 host must accept
MAX_DATAGRAM = 1472
EPOCH_BITS = 24  # a key serves 2**24 nonces; RFC 9001 allows AES-GCM 2**28 packets of this size

_HEADER = struct.Struct("!II")

id_of = itemgetter(slice(4))  # of a datagram

Datagrams = Sequence[bytes | memoryview]
Arrivals = list[tuple[int, bytes]]  # serial number and frame


class _KeyChain:
    """The key of one epoch. Each is derived from the one before."""

    def __init__(self, key: bytes, epoch: int = 0) -> None:
        self.epoch, self.cipher = epoch, AESGCM(key)
        self._key = key

    def following(self) -> "_KeyChain":
        return _KeyChain(rekey(self._key), self.epoch + 1)


class Sealer:
    """One outgoing lane. Its serial number only grows, so no nonce is used twice."""

    def __init__(self, key: bytes, connection_id: bytes, lane: int) -> None:
        self.serial = 0
        self._keys, self._id, self._lane = _KeyChain(key), connection_id, lane

    def seal(self, frames: list[bytes]) -> list[bytes]:
        datagrams: list[bytes] = []
        while len(datagrams) < len(frames):
            start = 2 * self.serial + self._lane
            while self._keys.epoch < start >> EPOCH_BITS:
                self._keys = self._keys.following()
            numbers = range(start, self._keys.epoch + 1 << EPOCH_BITS, 2)
            encrypt, connection_id, join = self._keys.cipher.encrypt, self._id, b"".join
            sealed = [
                join((connection_id, (nonce := number.to_bytes(NONCE_BYTES))[8:], encrypt(nonce, frame, None)))
                for number, frame in zip(numbers, frames[len(datagrams) :], strict=False)
            ]
            self.serial += len(sealed)
            datagrams += sealed
        return datagrams


class Opener:
    """Both incoming lanes. Replays pass through; a ReplayWindow stops them."""

    def __init__(self, key: bytes, connection_id: bytes) -> None:
        self._id = int.from_bytes(connection_id)
        self.highest = [DATA_LANE, CONTROL_LANE]  # nonce, by lane
        self._keys = [_KeyChain(key)] * 2
        self._old_keys = self._keys.copy()

    def open(self, datagrams: Datagrams) -> tuple[Arrivals, Arrivals]:
        """The authentic frames of the data lane and of the control lane."""
        lanes: tuple[Arrivals, Arrivals] = ([], [])
        highest, current, own_id, read_header = self.highest, self._keys, self._id, _HEADER.unpack_from
        for datagram in datagrams:
            if not OVERHEAD < len(datagram) <= MAX_DATAGRAM:
                continue
            connection_id, number = read_header(datagram)
            if connection_id != own_id:
                continue
            lane = number & 1
            if number != highest[lane] + 2:
                number = expand(number, highest[lane])
            keys: _KeyChain | None = current[lane]
            if number >> EPOCH_BITS != current[lane].epoch:
                keys = self._neighbour(lane, number >> EPOCH_BITS)
            if keys is None:
                continue
            try:
                frame = keys.cipher.decrypt(number.to_bytes(NONCE_BYTES), datagram[HEADER_BYTES:], None)
            except InvalidTag:
                continue
            if number > highest[lane]:
                highest[lane] = number
                if keys is not current[lane]:
                    self._old_keys[lane], current[lane] = current[lane], keys
            lanes[lane].append((number >> 1, frame))
        return lanes

    def _neighbour(self, lane: int, epoch: int) -> _KeyChain | None:
        if epoch == self._keys[lane].epoch + 1:
            return self._keys[lane].following()
        return self._old_keys[lane] if epoch == self._old_keys[lane].epoch else None

"""Follows a peer to a new address, once that address has echoed a token."""

import math
from dataclasses import dataclass

from tcpnc_udp.protocol.route import Route
from tcpnc_udp.wire.frames import TOKEN_BYTES
from tcpnc_udp.wire.handshake import Entropy

MAX_CANDIDATES = 4


@dataclass(slots=True)
class _Candidate:
    token: bytes
    challenged_at: float = -math.inf


class Roaming:
    """An unproven address gets at most one small challenge for each new datagram from it, and nothing else."""

    def __init__(self, entropy: Entropy) -> None:
        self._entropy = entropy
        self._candidates: dict[Route, _Candidate] = {}

    def challenge(self, route: Route, now: float, rtt: float) -> bytes | None:
        """The token to send to an address that the peer's newest datagram came from, if one is due."""
        if route not in self._candidates:
            if len(self._candidates) == MAX_CANDIDATES:
                del self._candidates[next(iter(self._candidates))]
            self._candidates[route] = _Candidate(self._entropy(TOKEN_BYTES))
        candidate = self._candidates[route]
        if now < candidate.challenged_at + min(rtt / 4, 0.1):
            return None
        candidate.challenged_at = now
        return candidate.token

    def proven_by(self, token: bytes) -> Route | None:
        for route, candidate in self._candidates.items():
            if candidate.token == token:
                self._candidates.clear()
                return route
        return None

"""How a failing path shows that it is of use again: it carries padded probes, whose loss delays nobody.

The bar is higher than that for failing, in rate and in loss, so a path near either does not come and go.
"""

import math
from collections import deque

from tcpnc_udp.control.units import IP_OVERHEAD
from tcpnc_udp.wire.frames import TOKEN, TOKEN_BYTES, Kind
from tcpnc_udp.wire.protection import MIN_DATAGRAM, OVERHEAD

SPAN = 3.0  # seconds over which arrivals are counted, before any doubling
MARGIN = 1.2  # times the least rate must arrive in that time
SHARE = 0.4  # of the probes make up that much
MAX_QUEUE = 2.0  # seconds; a probe that waited longer counts for nothing
DRAIN = 1.0  # seconds without probes after that
MAX_RETURN_LOSS = 0.6  # up to this, lost echoes are not held against the way out
SPARING_SPANS = 10  # a sparing trial probes in one span of so many

_MARK = b"T"  # begins a token, and the time of sending follows. No size probe's token is so large a number
_CLOCK_BYTES = TOKEN_BYTES - len(_MARK)
_PROBE_BYTES = MIN_DATAGRAM + IP_OVERHEAD  # a path that carries this size can work, once its MTU has been found


def is_trial_token(token: bytes) -> bool:
    return token.startswith(_MARK)


class Trial:
    def __init__(self, least_rate: float, doublings: int, now: float) -> None:
        self.passed = False
        self._span = SPAN * 2**doublings
        self._needed = MARGIN * least_rate * self._span / _PROBE_BYTES
        self._gap = self._span * SHARE / self._needed
        self._began_at = self._probe_at = now
        self._echoes: deque[float] = deque(maxlen=math.ceil(self._needed))  # when each came

    def probe_at(self, *, sparing: bool) -> float:
        period = SPARING_SPANS * self._span
        laps, into_lap = divmod(self._probe_at - self._began_at, period)
        return self._began_at + (laps + 1) * period if sparing and into_lap > self._span else self._probe_at

    def probe(self, now: float) -> bytes:
        self._probe_at = now + self._gap
        token = _MARK + int((now - self._began_at) * 1e6).to_bytes(_CLOCK_BYTES)
        return TOKEN.pack(Kind.PROBE, token).ljust(MIN_DATAGRAM - OVERHEAD, b"\0")

    def on_echo(self, token: bytes, min_rtt: float, return_loss: float, now: float) -> None:
        rtt = now - self._began_at - int.from_bytes(token[len(_MARK) :]) / 1e6
        if not 0 <= rtt <= min_rtt + MAX_QUEUE:
            self._probe_at = now + DRAIN
            return
        self._echoes.append(now)
        recent = sum(came_at > now - self._span for came_at in self._echoes)
        self.passed |= recent >= self._needed * (1 - min(return_loss, MAX_RETURN_LOSS))

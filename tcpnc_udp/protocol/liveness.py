"""How closely to watch a connection's paths, and when to give up on its peer."""

import math

from tcpnc_udp.protocol.path.contact import ATTENTIVE_KEEP_ALIVE, KEEP_ALIVE
from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.path.paths import Paths
from tcpnc_udp.protocol.path.triage import Triage
from tcpnc_udp.protocol.stream.sender import Sender

MOVING_PAUSE, MOVING_PAUSE_RTTS = 1.0, 4  # between the pings on a path that carries nothing of a moving stream
MAX_UNSETTLED = 1 << 20  # transmissions; stops the record growing for a peer that talks and never acknowledges


class Liveness:
    def __init__(self, idle_timeout: float, sender: Sender, paths: Paths, now: float, *, can_rejoin: bool) -> None:
        self._idle_timeout, self._sender, self._paths, self._can_rejoin = idle_timeout, sender, paths, can_rejoin
        self._dead_at = now + idle_timeout
        self._moved_at = -math.inf
        self._triage = Triage(sender, paths)

    def on_moved(self, now: float) -> None:
        """Data has come or gone. A path that sends none has only pings to show its RTT, and that it works."""
        self._moved_at = now
        for path in self._paths.usable:
            if (quiet := now - path.ledger.last_sent_at) >= MOVING_PAUSE and quiet >= _moving_pause(path):
                path.contact.ping()

    def on_heard(self, path: Path, now: float, *, downloading: bool, in_use: bool) -> None:
        """`in_use`: a tunnel has open streams."""
        self._dead_at = now + self._idle_timeout
        if downloading:
            self.on_moved(now)
            path.brought_data_at = now
            path.contact.expect_data(_moving_pause(path))
        attentive = self._can_rejoin and (in_use or now < self._moved_at + KEEP_ALIVE)
        path.contact.on_heard(now, ATTENTIVE_KEEP_ALIVE if attentive and not self._paths.on_standby(path) else math.inf)

    def deadline(self) -> float:
        return min(self._dead_at, self._stuck_at, self._triage.deadline())

    def check(self, now: float) -> None:
        if now >= self._dead_at:
            raise TimeoutError(f"the peer has been silent for {self._idle_timeout:g} s")
        if now >= self._stuck_at:
            raise TimeoutError(f"the peer has acknowledged nothing new for {self._idle_timeout:g} s")
        for path in self._paths.all:
            if path.ledger.next - path.ledger.settled > MAX_UNSETTLED:
                raise TimeoutError(f"the peer has acknowledged none of {MAX_UNSETTLED} transmissions")
        self._triage.poll(now)

    @property
    def _stuck_at(self) -> float:
        return self._sender.progress_at + self._idle_timeout if self._sender.outstanding else math.inf


def _moving_pause(path: Path) -> float:
    return max(MOVING_PAUSE, MOVING_PAUSE_RTTS * path.rtt.smoothed)

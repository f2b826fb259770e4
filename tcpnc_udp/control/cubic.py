"""The window that CUBIC (RFC 9438) would have: our claim on a queue that a loss-based flow keeps full."""

import math

from tcpnc_udp.control.units import PACKET

BETA = 0.7
SCALE = 0.4 * PACKET  # bytes per second cubed
RENO_STEP = 3 * (1 - BETA) / (1 + BETA) * PACKET


class Cubic:
    def __init__(self, window: float, now: float, beta: float = BETA) -> None:
        self._beta, self.cuts = beta, 0
        self.window = self._reno_window = self._peak = window
        self._cut_at = self._at_peak = now

    def on_round(self, now: float) -> None:
        self._reno_window += RENO_STEP
        curve = self._peak + SCALE * (now - self._at_peak) ** 3
        self.window = min(max(curve, self._reno_window), 1.5 * self.window)

    def restart_at(self, window: float, now: float) -> None:
        self.window = self._reno_window = self._peak = window
        self._at_peak = now

    def on_loss(self, sent_at: float, now: float) -> None:
        """Cut the window, unless the packet left before the last cut."""
        if sent_at <= self._cut_at:
            return
        self._peak, self._cut_at = self.window, now
        self.window = self._reno_window = max(self.window * self._beta, PACKET)
        self._at_peak = now + math.cbrt((self._peak - self.window) / SCALE)
        self.cuts += 1

"""The most that may be in flight after an overflow, as BBR's inflight_hi. It lifts, in case there is more room."""

import math

from tcpnc_udp.control import tuning


class Ceiling:
    def __init__(self) -> None:
        self.window = math.inf
        self._level = math.inf  # the window that was set at the last overflow
        self._steps = 0.0  # since then
        self.confirmed = False  # by a second overflow, before the first was forgotten

    @property
    def overflowed(self) -> bool:
        """Of late, even if the ceiling has lifted away since."""
        return self._level < math.inf

    def on_overflow(self, window: float) -> None:
        self.confirmed = self.overflowed
        self.window = self._level = window
        self._steps = 0

    def on_round(self, packets: float) -> None:
        """A ceiling may rest on chance or on a passing fault, so it lifts quickly unless it is the second."""
        self._steps += min(packets / tuning.STEP_PACKETS, 1) if self.confirmed else 2
        if self._steps > tuning.FORGET_STEPS:
            self._level, self.confirmed = math.inf, False
        age = self._steps / tuning.DOUBLING_STEPS
        self.window = self._level * (1 + age**3) if age < 2 else math.inf

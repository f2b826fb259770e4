"""TCP Vegas as the paper uses it: a window in packets, reconsidered once in each round trip."""

import math

from tcpnc_udp.config import PaperParameters
from tcpnc_udp.control.controller import Controller, Metrics
from tcpnc_udp.control.units import PACKET

MIN_WINDOW = 2
SLOW_START_EXIT = 7 / 8  # of the window, kept when the backlog passes gamma


class PaperVegas(Controller):
    """It counts packets of the stream, so the paper's sender drives it through on_ack() and on_timeout()."""

    _window: float
    _step: float  # each ACK moves the window this far towards the target
    _round_start: int  # the round ends when this packet is acknowledged
    _rtts: list[float]

    def __init__(self, parameters: PaperParameters) -> None:
        self.base_rtt = self._rtt = math.inf
        self._parameters = parameters
        self._restart(0, threshold=parameters.window)

    @property
    def window(self) -> int:
        return min(int(self._window), self._parameters.window)

    @property
    def window_bytes(self) -> float:
        return self.window * PACKET

    @property
    def delivery_rate(self) -> float:
        return self.window_bytes / self._rtt

    def metrics(self) -> Metrics:
        phase = "start" if self._window < self._threshold else "steady"
        if self._rtt == math.inf:
            return Metrics(phase, self.window_bytes, 0.0, 0.0, math.inf)
        target = self._parameters.beta * self._rtt / self.window
        return Metrics(phase, self.window_bytes, target, self._rtt - self.base_rtt, math.inf)

    def on_ack(self, rtt: float, acknowledged: int, next_unsent: int) -> None:
        """Take an RTT sample from an ACK that moved the window's left edge to `acknowledged`."""
        self.base_rtt = min(self.base_rtt, rtt)
        self._rtts.append(rtt)
        if acknowledged > self._round_start:
            self._end_round(sent=min(next_unsent - self._round_start, self.window))
            self._round_start, self._rtts = next_unsent, []
        self._window = min(self._window + self._step, self._target)

    def on_timeout(self, acknowledged: int) -> None:
        self._restart(acknowledged, threshold=self.window // 2)

    def shrink_to(self, window: float) -> None:
        """Leave slow start, and stay at that window for the rest of the round."""
        self._window = self._target = max(window, MIN_WINDOW)
        self._threshold = MIN_WINDOW

    def _restart(self, acknowledged: int, threshold: int) -> None:
        self._window = self._target = float(MIN_WINDOW)
        self._step = 0.0
        self._threshold = threshold
        self._measuring = False  # slow start holds the window still in every other round
        self._round_start = acknowledged
        self._rtts = []

    def _end_round(self, sent: int) -> None:
        parameters, window = self._parameters, self._window
        rtt = self._rtt = sum(self._rtts) / len(self._rtts)
        backlog = sent * (1 - self.base_rtt / rtt)  # (expected rate - actual rate) * base RTT
        in_use = 2 * sent > self.window  # a window that the application leaves empty has not been tested
        self._target = window
        if window < self._threshold:
            measured, self._measuring = self._measuring, not self._measuring
            if measured and backlog > parameters.gamma:
                self.shrink_to(window * SLOW_START_EXIT)
            elif measured and in_use:
                self._step, self._target = 1, min(2 * window, self._threshold)
        elif backlog > parameters.beta:
            self.shrink_to(window - 1)
        elif backlog < parameters.alpha and in_use:
            self._step, self._target = 1 / self.window, min(window + 1, parameters.window)

"""Warnings about things that can happen thousands of times a second."""

import logging
import math

from tcpnc_udp.aio.clock import monotonic

PAUSE = 10.0  # seconds


class RareWarning:
    """Logs at most once in PAUSE, and then says how many it has left out since the last."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._quiet_until = -math.inf
        self._left_out = 0

    def __call__(self, message: str, *arguments: object) -> None:
        if (now := monotonic()) < self._quiet_until:
            self._left_out += 1
            return
        self._logger.warning(message + (f" (and {self._left_out} more like it)" if self._left_out else ""), *arguments)
        self._quiet_until, self._left_out = now + PAUSE, 0

"""Words for the log and for errors."""

import errno
import logging
import math
import os
import socket

from tcpnc_udp.aio.timing.clock import monotonic

PAUSE = 10.0  # seconds


def explain(error: Exception) -> str:
    """The system's words for the error, without the address that Python adds."""
    if isinstance(error, socket.gaierror):
        return str(error.strerror)
    if isinstance(error, OSError) and error.errno:
        advice = " (this process has reached its limit on descriptors; see `ulimit -n`)"
        return os.strerror(error.errno) + (advice if error.errno == errno.EMFILE else "")
    return str(error) or "no answer"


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

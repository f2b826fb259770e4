"""A steady clock that agrees with other hosts' to within whole cycles, so that their flows drain a queue together.

The wall clock is read once, so its later steps change nothing.
"""

import time

CYCLE = 1024  # seconds; a multiple of every period of ProbeRTT that matters
_OFFSET = (time.time() - time.monotonic()) % CYCLE


def monotonic() -> float:
    return time.monotonic() + _OFFSET

import time

import pytest

from tcpnc_udp.aio.timing import clock


def test_it_agrees_with_the_wall_clock_to_within_whole_cycles():
    half = clock.CYCLE / 2
    assert (clock.monotonic() - time.time() + half) % clock.CYCLE == pytest.approx(half, abs=5)

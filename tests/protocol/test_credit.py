import pytest

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream.credit import MIN_WINDOW, Pool, ReceiveWindow

RTT = 0.1
POOL = 64 << 20


class Sender:
    """Sends at a set rate, as far as credit allows. Credit takes a round trip to have its effect."""

    def __init__(self, pool):
        self.window = ReceiveWindow(pool, lambda: RTT)
        self._credit, self._returning, self._tick = MIN_WINDOW, [0] * 10, 0

    def run(self, rate, seconds):
        sent = 0
        for _ in range(round(seconds / RTT * 10)):
            self._tick += 1
            self._credit += self._returning.pop(0)
            size = min(self._credit, int(rate * RTT / 10))
            self._credit -= size
            sent += size
            self.window.arrived(size)
            self._returning.append(self.window.drained(self._tick * RTT / 10))
        return sent / seconds


@pytest.mark.parametrize("rate", [1e5, 5e6, 1e8])
def test_the_window_soon_stops_limiting_a_prompt_reader_and_grows_no_further(rate):
    sender = Sender(Pool(POOL))
    sender.run(rate, 6 * RTT)
    assert sender.run(rate, 5) == pytest.approx(rate, rel=0.01)
    assert sender.window.size <= max(MIN_WINDOW, 16 * rate * RTT)


def test_a_slowed_stream_gives_its_share_back():
    pool = Pool(POOL)
    sender = Sender(pool)
    sender.run(2e7, 3)
    assert pool.free < POOL - (6 << 20)
    sender.run(1e5, 300)
    assert pool.free == POOL


def test_many_streams_stay_within_the_pool_and_the_next_still_grows():
    pool = Pool(POOL)
    senders = [Sender(pool) for _ in range(6)]
    for sender in senders:
        sender.run(1e9, 3)
        assert sender.window.size > 2 * MIN_WINDOW
    assert sum(sender.window.size - MIN_WINDOW for sender in senders) == POOL - pool.free <= POOL
    for sender in senders:
        sender.window.release()
    assert pool.free == POOL


def test_bytes_beyond_the_credit_are_refused():
    window = ReceiveWindow(Pool(POOL), lambda: RTT)
    window.arrived(MIN_WINDOW)
    with pytest.raises(ProtocolError, match="credit"):
        window.arrived(1)

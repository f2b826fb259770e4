"""Is a rival there? Explains the delay that is neither the min RTT nor a queue of ours.

A longer route leaves the same delay at every ProbeRTT. A rival's queue comes and goes.
"""

from collections import deque

from tcpnc_udp.control import tuning


class CrossTraffic:
    def __init__(self) -> None:
        self.queue = 0.0  # seconds that are not ours. A longer route counts here until it has joined the min RTT
        self.rival = False  # a flow keeps the buffer full, as CUBIC does
        self._left: deque[float] = deque(maxlen=tuning.PROBE_MEMORY)  # the queue that each of the last probes left
        self._level = self._rate = 0.0  # the queue when it last moved, and our highest rate since
        self._level_rounds = 0  # since then

    @property
    def longest_queue(self) -> float:
        return max(self._left, default=0.0)

    @property
    def well_probed(self) -> bool:
        return len(self._left) == tuning.PROBE_MEMORY

    def on_round(self, queue: float) -> None:
        self.queue = min(self.queue, queue)

    def watch_route(self, queue: float, target: float, rate: float) -> None:
        """A queue that does not move while our rate falls is not ours. Waiting for a probe would starve the flow."""
        if queue < self.queue + target or abs(queue - self._level) > tuning.EMPTY * target:
            self._level, self._rate, self._level_rounds = queue, rate, 0
            return
        self._rate, self._level_rounds = max(self._rate, rate), self._level_rounds + 1
        if self._level_rounds > 2 and rate < tuning.BETA * self._rate:  # fewer rounds may be alike by chance
            self.queue = queue

    def on_probe(self, queue: float, target: float, link_loss: float) -> None:
        """Take the queue that remained while none of it was ours."""
        left, noise = self._left, tuning.SCHEDULING_DELAY
        previous = left[-1] if left else 0
        left.append(queue)
        self.queue = queue
        # A known rival's queue may well look alike three times, but never as alike as a route's delay.
        level = max(left) - min(left) < (tuning.EMPTY * noise if self.rival else noise)
        if level or max(left) < target / 2 or link_loss > tuning.LOSSY:
            self.rival = False
            return
        long_twice = min(previous, queue) > target and abs(previous - queue) > noise
        short_always = self.well_probed and min(left) > target / 2  # as in a small buffer
        self.rival |= long_twice or short_always

    def on_min_rtt_rose(self, seconds: float) -> None:
        self.queue = max(self.queue - seconds, 0)
        self._left = deque((max(queue - seconds, 0) for queue in self._left), maxlen=tuning.PROBE_MEMORY)

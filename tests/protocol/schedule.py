"""The steps that a schedule is made of, and the promise that must hold after any sequence of them.

test_promise.py lets Hypothesis choose the steps. fuzz/schedules.py draws them from a seed, which is quicker.
"""

from dataclasses import replace

from tcpnc_udp.config import Config, Emulation, PaperParameters
from tests.protocol.pair import CLEAN, Pair

IDLE_TIMEOUT = 60.0
MAX_TROUBLE = 20.0  # seconds; a schedule no longer than this gives no excuse for a timeout
SIDES = ("client", "server")

CONFIG = {
    "mode": ("adaptive", "adaptive", "paper"),
    "redundancy": (None, None, None, 1.0, 1.3),
    "max_overhead": (None, None, None, 0.0, 0.2),
    "max_window": (64 << 10, 64 << 20),
    "max_datagram": (548, 1000, 1472),
    "paper": (PaperParameters(), PaperParameters(window=3)),
}

# Each step, with the values that its arguments may take.
STEPS = {
    "write": (SIDES, (1, 1, 100, 515, 516, 1167, 1168, 1439, 1440, 3000, 3000, 9000, 9000, 70_000)),
    "wait": ((0.001, 0.01, 0.03, 0.1, 0.3, 1.0),),
    "change_link": (SIDES, (0, 0.1, 0.3, 0.6, 1), (1, 4), (0.0005, 0.02, 0.3), (0, 0, 0.01, 0.2), (0, 0.3)),
    "pause": (SIDES,),
    "resume": (SIDES,),
    "write_eof": (SIDES,),
    "close": (SIDES,),
    "replay": (range(1000),),
    "roam": (("home", "mobile"), (5000, 5001)),
    "limit_mtu": ((548, 900, 1300, 1472),),
    "abort": (SIDES,),
    "outage": ((3.0, 15.0, 70.0),),
}


class Schedule:
    steps = STEPS

    def __init__(self, client: dict, server: dict, seed: int) -> None:
        configs = (Config(idle_timeout=IDLE_TIMEOUT, **settings) for settings in (client, server))
        self.pair = self.make_pair(configs, seed).connect()
        self._began_at = self.pair.now

    def make_pair(self, configs, seed):
        return Pair(*configs, seed=seed)

    def take(self, step: str, *arguments: object) -> None:
        getattr(self, step)(*arguments)

    def write(self, side, size):
        if not (end := getattr(self.pair, side)).ended and not end.aborted:
            end.write(size)

    def wait(self, seconds):
        self.pair.run(seconds)

    def change_link(self, side, loss, burst, delay, jitter, duplicate):
        emulation = Emulation(loss=loss, burst=burst, delay=delay, jitter=jitter, duplicate=duplicate)
        getattr(self.pair, side).link.emulation = replace(emulation, corrupt=duplicate / 4)

    def pause(self, side):
        getattr(self.pair, side).reading = False

    def resume(self, side):
        getattr(self.pair, side).resume()

    def write_eof(self, side):
        getattr(self.pair, side).write_eof()

    def close(self, side):
        getattr(self.pair, side).close()

    def abort(self, side):
        getattr(self.pair, side).abort()

    def replay(self, which):
        packet = self.pair.log[which % len(self.pair.log)]
        packet.sender.peer.take([packet.datagram], packet.address)

    def roam(self, host, port):
        self.pair.roam(host, port)

    def limit_mtu(self, size):
        self.pair.limit_mtu(size)

    def outage(self, seconds):
        drop, self.pair.drop = self.pair.drop, lambda packet: True
        self.pair.run(seconds)
        self.pair.drop = drop

    def mend(self):
        self.pair.set_link(CLEAN)

    def end_streams(self):
        for end in self.pair.ends:
            end.resume()
            end.write_eof()

    def conclude(self) -> str:
        """Mend the link, end both streams, check the promise, and name the outcome."""
        pair = self.pair
        excused = pair.now - self._began_at > MAX_TROUBLE
        self.mend()
        self.end_streams()
        pair.run(0)
        assert pair.run(2 * IDLE_TIMEOUT, lambda: pair.finished), f"it hangs: {pair.describe()}"
        for end in pair.ends:
            if not end.aborted:
                self._check(end, excused)
        errors = sorted(type(end.error).__name__ for end in pair.ends if end.error)
        return " and ".join(errors) or "no error"

    def _check(self, end, excused):
        peer, story = end.peer, self.pair.describe()
        match end.error:
            case None:
                assert end.saw_eof or end.closed, f"neither EOF nor an error: {story}"
                assert self._delivered_all(end), story
            case BrokenPipeError():
                assert peer.closed or peer.aborted, story
            case ConnectionResetError():
                assert peer.aborted or isinstance(peer.error, TimeoutError), story
            case TimeoutError():
                assert excused or peer.aborted or self._left_unheard(peer), story
            case _:
                raise AssertionError(story)

    def _delivered_all(self, end):
        return end.peer.connection.statistics().bytes_delivered == len(end.written) or end.peer.closed

    def _left_unheard(self, end):
        """Its work was done, and the link lost every CLOSE. No protocol can rule that out."""
        return end.error is None and end.finished_at < end.peer.finished_at - IDLE_TIMEOUT / 2

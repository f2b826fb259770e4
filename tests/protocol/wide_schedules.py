"""Schedules with paths that appear, stall, reorder and die, and with a tunnel's streams on top of those."""

from tcpnc_udp.config import Emulation
from tests.protocol.bonded import Bonded
from tests.protocol.pair import CLEAN
from tests.protocol.schedule import IDLE_TIMEOUT, MAX_TROUBLE, SIDES, STEPS, Schedule
from tests.protocol.tunnelled import Tunnelled

WAYS = ("home", "cell", "dish")
STREAMS = range(4)

PATH_STEPS = {
    "plug": (WAYS, (False, False, True)),
    "unplug": (WAYS,),
    "change_way": (WAYS, (0, 0.1, 0.5, 1), (0.001, 0.02, 0.3, 1.5), (0, 0, 0.2), (None, None, 2e5)),
    "block_flow": (WAYS,),
    "wake_up": (),
}


class BondedSchedule(Schedule):
    steps = STEPS | PATH_STEPS

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._blocked = set()
        link_of, void = self.pair.link_of, Void()
        self.pair.link_of = lambda packet: void if packet.address in self._blocked else link_of(packet)
        self.plug("cell", False)

    def make_pair(self, configs, seed):
        return Bonded(*configs, seed=seed)

    def plug(self, name, backup):
        self.pair.plug(name, backup=backup)

    def unplug(self, name):
        self.pair.unplug(name)

    def change_way(self, name, loss, delay, jitter, rate):
        if name in self.pair.links:
            self.pair.set_way(name, Emulation(loss=loss, delay=delay, jitter=jitter, rate=rate, queue=20))

    def block_flow(self, name):
        """For good, so that only a new path helps."""
        routes = (path.route.local or self.pair.address for path in self.pair.client.connection.paths.all)
        self._blocked |= {route for route in routes if route.peer[0] == name}

    def wake_up(self):
        self.pair.client.connection.doubt_paths(self.pair.now)
        self.pair.client.wake()

    def mend(self):
        self.plug("home", False)
        for name in self.pair.links:
            self.pair.set_way(name, CLEAN)

    def _check(self, end, excused):
        # A client that missed the last word asks on a new path, and hears that the server has forgotten it.
        if "no longer knows" in str(end.error):
            assert end.peer.finished_at < end.finished_at
        else:
            super()._check(end, excused)


class Void:
    def send(self, datagram, now):
        return []


class TunnelSchedule(BondedSchedule):
    steps = {name: values for name, values in BondedSchedule.steps.items() if name not in ("close", "write_eof")} | {
        "write": (SIDES, STREAMS, (1, 40, 40, 508, 1158, 1159, 1430, 3000, 9000, 9000, 70_000, 300_000)),
        "pause": (SIDES, STREAMS),
        "resume": (SIDES, STREAMS),
        "stream": (SIDES, STREAMS, ("write_eof", "write_eof", "reset", "abort")),
        "reopen": (STREAMS,),
    }

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._current = [self.pair.open() for _ in STREAMS]
        self.pair.run(0.05)

    def make_pair(self, configs, seed):
        return Tunnelled(*configs, seed=seed, versions=(2, 1 if seed % 4 == 3 else 2))

    def write(self, side, which, size):
        if half := self._half(side, which):
            half.write(size)

    def pause(self, side, which):
        if half := self._half(side, which):
            half.reading = False

    def resume(self, side, which):
        if half := self._half(side, which):
            half.resume()

    def stream(self, side, which, action):
        if half := self._half(side, which):
            getattr(half, action)()

    def reopen(self, which):
        self._current[which] = self.pair.open()

    def end_streams(self):
        pair = self.pair

        def halves():
            return [half for end in pair.ends for half in end.halves.values()]

        def settled():
            for half in halves():
                if not (half.reading and (half.ended or half.was_reset)):
                    half.resume()
                    half.write_eof()
                if half.was_reset and half.peer and half.peer.was_reset and half.stream.buffered:
                    half.abort()  # neither reads, so the application's time limit would do this
                if (half.was_reset or half.saw_eof or half.error) and not half.stream.released:
                    half.stream.release()
                    half.end.wake()
            return pair.finished or not any(len(end.connection.streams) for end in pair.ends)

        assert pair.run(3 * IDLE_TIMEOUT + MAX_TROUBLE, settled), f"a stream hangs: {pair.describe()}"
        if not any(end.aborted or end.error for end in pair.ends):
            for half in halves():
                assert half.saw_eof or half.was_reset or half.peer.was_reset
        for end in pair.ends:
            end.write_eof()

    def _delivered_all(self, end):
        return end.connection.unacknowledged == 0 or end.aborted

    def _half(self, side, which):
        return self._current[which] if side == "client" else self._current[which].peer

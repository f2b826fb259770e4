"""A peer that holds the keys and does one thing over and over, to make a connection hold ever more.

The input is a short program of fuzz.connection's steps. It is repeated, with numbers that change from round to round.
"""

from dataclasses import replace

from fuzz.connection import CONFIGS, Target
from fuzz.tape import Tape
from tcpnc_udp.control.units import PACKET
from tests.protocol.pair import footprint

WINDOW = 87  # packets
ROUNDS = 2500  # in each half; the first must fill all that is bounded
SLACK = WINDOW * PACKET // 2  # bytes by which a bounded store may happen to be fuller after the second half
STEPS = [Target.data, Target.ack] * 2 + [Target.piece, Target.word, Target.move, Target.change_paths, Target.wait]


class Hoarder(Target):
    configs = tuple(replace(config, max_window=WINDOW * PACKET) for config in CONFIGS)
    interfaces_vanish = False  # no peer can cause that
    round = 0

    def offset(self) -> int:
        return self.tape.pick((0, 0, 1, 2, self.round % 37, self.round // 37 % 37, self.round))

    def tame(self, value: int, least: int, most: int) -> int:
        return max(min(value, most), least)

    def repeat(self, program: bytes, rounds: int) -> None:
        for _ in range(rounds):
            self.round, self.tape = self.round + 1, Tape(program)
            while self.tape and not self.connection.finished:
                self.tape.pick(STEPS)(self)
            if self.connection.finished:
                return
            self.turn()


def growth(data: bytes, rounds: int = ROUNDS) -> int | None:
    """The bytes that the second half added, or None if the connection put an end to it."""
    hoarder, held = Hoarder(Tape(data[:8])), []
    for _ in range(2):
        hoarder.repeat(data[8:40], rounds)
        held.append(footprint(hoarder.connection))
    return None if hoarder.connection.finished else held[1] - held[0]


def check(data: bytes) -> None:
    assert (growth(data) or 0) <= SLACK

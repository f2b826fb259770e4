"""Tells the loss that we cause from the link's own, where no long queue builds up to warn us.

A shallow buffer or a policer drops without adding much delay. So when loss rises above the link's usual, send for a
moment with no backlog, at less than was getting through. Whatever loss remains in that *trial* is the link's own; the
rest was ours, and marks a ceiling on the window and the backlog. The ceiling then lifts, in case there is more room.

The usual loss is learned only where we cannot have caused it. Otherwise each overflow would excuse the next.
"""

import math

from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Stretch

INTERVAL_PACKETS = 20  # rounds are pooled until they hold this many
TOLERANCE, TOLERANCE_SHARE = 0.005, 0.1  # of the packets sent, and of the usual loss
SIGMAS = 2.5
MEMORY = 3000  # packets over which the usual loss is averaged
KNOWN = 500  # it is tested as if it rested on this many at least: a false alarm brings a trial, which improves it
EXCUSED = 0.25  # more loss than usual, for which a flow that is not pushing is not blamed
MAX_USUAL = 0.8  # any more is a broken link

TRIAL_RATE = 0.92  # of what was getting through
TRIAL_TRUST = 0.6  # a trial allows for only this much of the usual loss, in case some of that was ours
MAX_TRIAL = 500  # packets
STILL_HIGH, STILL_FALLING = 0.1, 0.7  # a trial's loss, above the usual and of the one before: it is repeated

FILL = 0.6  # of the queue that overflowed, which may be used afterwards
REPEAT_CUT = 0.8  # of the backlog, if even that overflowed
BACKLOG_GROWTH = 1.005  # in each step
HEADROOM = 0.97  # of the window that was getting through
DOUBLING_STEPS = 18  # the window is lifted along a cubic curve that doubles it in this many steps
STEP_PACKETS = 40  # a step is a round, or this many packets if that is more
DOUBTFUL_STEPS = 3  # in each round, while a ceiling may rest on chance or on a passing fault
SAME_LEVEL = 2  # a flood's ceiling is beyond doubt if the one before was within this factor


class Ceiling:
    def __init__(self) -> None:
        self.window = math.inf
        self.backlog = math.inf  # bytes that the queue holds with room to spare
        self.usual = Tally()  # the link's own loss
        self._interval, self._previous = Stretch(), Stretch()
        self._suspect = Stretch()  # everything since the loss last stood at the usual
        self._trial, self._spared = Tally(), Tally()
        self.longest_queue = 0.0  # since the last trial
        self._floods = 0  # in a row: the alarm and its trials
        self._level = self._last_level = math.inf  # bytes of a flight that were getting through
        self._steps, self._doubtful = 0.0, False

    def learn(self, fates: Tally) -> None:
        """Take the loss of packets that met no backlog of ours."""
        self._spared.add(fates)
        if self._spared.sent >= INTERVAL_PACKETS:
            if not self._is_flood(self._spared.rate):
                self.usual.add(self._spared, MEMORY)
            self._spared = Tally()

    def has_room(self, finished: Stretch, packet_time: float) -> bool:
        """Whether this round's queue was so far short of the longest seen that it cannot have overflowed."""
        longest = self.longest_queue = max(self.longest_queue, finished.longest_queue)
        return max(finished.longest_queue, finished.shortest_queue) < min(FILL * longest, longest - 2 * packet_time)

    def on_round(self, finished: Stretch, *, yielding: bool) -> float | None:
        """If loss has risen, gives the bytes a second that were getting through. `yielding`: the window is falling."""
        interval, previous, suspect, usual = self._interval, self._previous, self._suspect, self.usual
        interval.absorb(finished)
        if self._doubtful or not finished.idled:
            self._lift(DOUBTFUL_STEPS if self._doubtful else min(finished.fates.sent / STEP_PACKETS, 1))
        if interval.fates.sent < INTERVAL_PACKETS:
            return None
        self._previous, self._interval = interval, Stretch()
        suspect.absorb(interval)
        twice = min(previous.fates.rate, interval.fates.rate)
        excused = (interval.idled or yielding) and twice < usual.rate + EXCUSED
        if excused or suspect.fates.rate <= usual.rate * (1 + TOLERANCE_SHARE) + TOLERANCE:
            self._suspect = Stretch()
        elif twice > usual.rate and self._stands_out(usual.scaled_to(KNOWN)):
            previous.absorb(interval)
            return max(previous.delivery_rate, suspect.delivery_rate)
        return None

    def begin_trial(self, rate: float, base: float, lossy: Stretch) -> None:
        """`rate` is what was getting through, and `lossy` the last round."""
        own, queue = self.usual.rate, lossy.longest_queue
        self._suspect = self._suspect if self._suspect.fates.sent else lossy
        self._floods += self._is_flood(self._suspect.fates.rate)
        self.longest_queue = queue
        self._level, self._trial = rate * (base + FILL * queue), Tally()
        self.backlog = min(FILL * queue * rate / (1 - own), REPEAT_CUT * self.backlog)
        self.window = TRIAL_RATE * rate * base / (1 - TRIAL_TRUST * own)

    def on_trial_fates(self, fates: Tally) -> bool:
        """Say whether the trial has enough packets to tell the suspect loss from the usual."""
        trial, suspect = self._trial, self._suspect.fates
        trial.add(fates)
        excess = max(suspect.rate - self.usual.rate, TOLERANCE)
        needed = 2 * suspect.rate * (1 - suspect.rate) * suspect.dispersion * (SIGMAS / excess) ** 2
        no_better = trial.rate > suspect.rate and trial.runs > SIGMAS
        return trial.sent >= INTERVAL_PACKETS and (no_better or trial.sent >= min(needed, MAX_TRIAL))

    def end_trial(self, *, may_repeat: bool = True) -> float | None:
        """If some of the loss still seems to be ours, gives the share that got through, for another trial."""
        trial, usual = self._trial, self.usual
        falling = self._floods and usual.rate + STILL_HIGH < trial.rate < STILL_FALLING * self._suspect.fates.rate
        # A policer's bucket flatters the first rate that we measure, but not the second.
        if may_repeat and (falling or (self._is_flood(trial.rate) and self._floods < 2)):
            self._suspect = Stretch(fates=trial)
            return max(1 - trial.rate, 1 - MAX_USUAL)
        if self._is_flood(trial.rate) and self._floods > 1:
            self._level = math.inf
        if (
            trial.sent >= INTERVAL_PACKETS
            and trial.rate < MAX_USUAL
            and (self._is_flood(trial.rate) or not self._floods)
        ):  # a flood measures its rate poorly
            usual.add(trial, trial.sent if trial.differs_from(usual, SIGMAS) else MEMORY)
        if not (ours := self._stands_out(usual)):
            self.backlog = math.inf
        confirmed = self._last_level / SAME_LEVEL < self._level < self._last_level * SAME_LEVEL
        self._doubtful = not ours or (self._floods > 0 and not confirmed)
        self._interval, self._previous, self._suspect = Stretch(), Stretch(), Stretch()
        self._last_level, self._steps, self._floods = self._level, 0, 0
        self._lift(0)
        return None

    def _is_flood(self, loss: float) -> bool:
        """Less than half of the usual gets through."""
        return 1 - loss < (1 - self.usual.rate) / 2

    def _stands_out(self, usual: Tally) -> bool:
        """Whether the suspect loss is more than chance explains, with runs as long as its own."""
        suspect = self._suspect.fates
        if self._is_flood(suspect.rate) and (suspect.sent > KNOWN or not usual.lost):
            return True
        return suspect.exceeds(usual, SIGMAS * math.sqrt(max(suspect.dispersion / usual.dispersion, 1)), TOLERANCE)

    def _lift(self, steps: float) -> None:
        self._steps += steps
        self.backlog *= BACKLOG_GROWTH**steps
        if self._steps > 2 * DOUBLING_STEPS:
            self._level = math.inf
        self.window = self._level / (1 - self.usual.rate) * (HEADROOM + (self._steps / DOUBLING_STEPS) ** 3)

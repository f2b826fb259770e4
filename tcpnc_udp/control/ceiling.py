"""Tells the loss that we cause from the link's own, where no long queue builds up to warn us.

A shallow buffer or a policer drops without adding much delay. So when loss rises above the link's usual, send for a
moment with no backlog, at less than was getting through. Whatever loss remains in that *trial* is the link's own; the
rest was ours, and marks a ceiling on the window and the backlog. The ceiling then lifts, in case there is more room.

The usual loss is learned only where we cannot have caused it. Otherwise each overflow would excuse the next.
"""

import math

from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Stretch
from tcpnc_udp.control.units import PACKET

INTERVAL_PACKETS = 20  # rounds are pooled until they hold this many
TOLERANCE, TOLERANCE_SHARE = 0.005, 0.1  # of the packets sent, and of the usual loss
SIGMAS, QUEUED_SIGMAS = 2.5, 3.5  # more is asked where a queue stands, since the target then guards too
MEMORY = 3000  # packets over which the usual loss is averaged
KNOWN = 500  # it is tested as if it rested on this many at least: a false alarm brings a trial, which improves it
EXCUSED = 0.25  # more loss than usual, for which a flow that is not pushing is not blamed
MAX_USUAL = 0.8  # any more is a broken link

TRIAL_RATE = 0.92  # of what was getting through
TRIAL_TRUST = 0.6  # a trial allows for only this much of the usual loss, in case some of that was ours
MAX_TRIAL = 500  # packets
FLOODS = 3  # in a row are the link's own. A policer's bucket flatters the first rate that we measure, not the third
LEAST_THROUGH = 0.15  # a trial that lets less through has measured nothing
STILL_HIGH, STILL_FALLING = 0.1, 0.7  # a trial's loss, above the usual and of the one before: it is repeated

FILL = 0.6  # of the queue that overflowed, which may be used afterwards
ROOM_PACKETS = 2  # by which even a full queue dips
BRIM = 0.9  # of that queue: the most that an uneven link's reserve may take
BACKLOG_GROWTH = 1.01  # in each step
FORGET_STEPS = 200
HEADROOM = 0.97  # of the window that was getting through
DOUBLING_STEPS = 18  # the window is lifted along a cubic curve that doubles it in this many steps
STEP_PACKETS = 40  # a step is a round, or this many packets if that is more
DOUBTFUL_STEPS = 2  # in each round, while a ceiling may rest on chance or on a passing fault
SETTLED, SETTLED_SPEED = 0.05, 0.5  # a ceiling this close to the one before lifts at this speed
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
        self._steps, self._speed, self._doubtful = 0.0, 1.0, False

    @property
    def overflowed(self) -> bool:
        return self.backlog < math.inf

    def learn(self, fates: Tally) -> None:
        """Take the loss of packets that met no long queue. A policer drops those too, so an overflow ends this."""
        self._spared.add(fates)
        if self._spared.sent >= INTERVAL_PACKETS:
            if not (self.overflowed or self._is_flood(self._spared.rate)):
                self.usual.add(self._spared, MEMORY)
            self._spared = Tally()

    def has_room(self, finished: Stretch, packet_time: float) -> bool:
        """Whether this round's queue was so far short of the longest seen that it cannot have overflowed."""
        longest = self.longest_queue = max(self.longest_queue, finished.longest_queue)
        return max(finished.longest_queue, finished.shortest_queue) < min(
            FILL * longest, longest - ROOM_PACKETS * packet_time
        )

    def on_round(self, finished: Stretch, *, yielding: bool, queue_stands: bool = False) -> float | None:
        """If loss has risen, gives the bytes a second that were getting through. `yielding`: the window is falling."""
        interval, previous, suspect, usual = self._interval, self._previous, self._suspect, self.usual
        interval.absorb(finished)
        if self._doubtful:
            self._lift(DOUBTFUL_STEPS)
        elif not finished.idled:
            self._lift(self._speed * min(finished.fates.sent / STEP_PACKETS, 1))
        if interval.fates.sent < INTERVAL_PACKETS:
            return None
        self._previous, self._interval = interval, Stretch()
        suspect.absorb(interval)
        if self.window < math.inf and self._is_flood(interval.fates.rate) and not usual.lost:
            return interval.delivery_rate  # the ceiling was right
        twice = min(previous.fates.rate, interval.fates.rate)
        excused = (interval.idled or yielding) and twice < usual.rate + EXCUSED
        if excused or suspect.fates.rate <= usual.rate * (1 + TOLERANCE_SHARE) + TOLERANCE:
            self._suspect = Stretch()
        elif twice > usual.rate and self._stands_out(usual.scaled_to(KNOWN), QUEUED_SIGMAS if queue_stands else SIGMAS):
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
        self.backlog = max(BRIM * queue * rate / (1 - own), PACKET)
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
        flood = self._is_flood(trial.rate)
        incurable = flood and self._floods >= FLOODS and trial.rate < MAX_USUAL
        if may_repeat and (falling or flood) and not incurable:
            self._suspect = Stretch(fates=trial)
            return max(1 - trial.rate, LEAST_THROUGH)
        if incurable:
            self._level = math.inf
        # A flood measures its rate poorly, so a little loss after one may still be ours.
        telling = not flood and (trial.rate > usual.rate + STILL_HIGH or not self._floods)
        if trial.sent >= INTERVAL_PACKETS and (incurable or telling):
            usual.add(trial, trial.sent if trial.differs_from(usual, SIGMAS) else MEMORY)
        if not (ours := self._stands_out(usual)):
            self.backlog = math.inf
        confirmed = self._last_level / SAME_LEVEL < self._level < self._last_level * SAME_LEVEL
        self._doubtful = not ours or (self._floods > 0 and not confirmed)
        self._speed = SETTLED_SPEED if math.isclose(self._level, self._last_level, rel_tol=SETTLED) else 1
        self._interval, self._previous, self._suspect = Stretch(), Stretch(), Stretch()
        self._last_level, self._steps, self._floods = self._level, 0, 0
        self._lift(0)
        return None

    def _is_flood(self, loss: float) -> bool:
        """Less than half of the usual gets through."""
        return 1 - loss < (1 - self.usual.rate) / 2

    def _stands_out(self, usual: Tally, sigmas: float = SIGMAS) -> bool:
        """Whether the suspect loss is more than chance explains, with runs as long as its own."""
        suspect = self._suspect.fates
        if self._is_flood(suspect.rate) and (suspect.sent > KNOWN or not usual.lost):
            return True
        if suspect.lost - usual.rate * suspect.sent < sigmas * math.sqrt(suspect.lost * abs(1 - suspect.rate)):
            return False  # a handful of losses is far more likely than the normal curve says
        return suspect.exceeds(usual, sigmas * math.sqrt(max(suspect.dispersion / usual.dispersion, 1)), TOLERANCE)

    def _lift(self, steps: float) -> None:
        self._steps += steps
        self.backlog *= BACKLOG_GROWTH**steps
        if self._steps > 2 * DOUBLING_STEPS:
            self._level = math.inf
        if self._steps > FORGET_STEPS:
            self.backlog = math.inf
        self.window = self._level / (1 - self.usual.rate) * (HEADROOM + (self._steps / DOUBLING_STEPS) ** 3)

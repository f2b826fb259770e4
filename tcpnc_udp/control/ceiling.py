"""Tells the loss that we cause from the link's own, where no long queue builds up to warn us.

A shallow buffer or a policer drops without adding much delay. So when loss rises above the link's usual, send for a
moment with no backlog, at less than was getting through. Whatever loss remains in that *trial* is the link's own; the
rest was ours, and marks a ceiling on the window and the backlog. The ceiling then lifts, in case there is more room.

The usual loss rises only where we cannot have caused it, or each overflow would excuse the next. It falls anywhere.
"""

import math

from tcpnc_udp.control.loss import Tally
from tcpnc_udp.control.rounds import Stretch
from tcpnc_udp.control.units import PACKET

INTERVAL_PACKETS = 20  # rounds are pooled until they hold this many
TOLERANCE, TOLERANCE_SHARE = 0.005, 0.1  # of the packets sent, and of the usual loss
SIGMAS, QUEUED_SIGMAS = 2.5, 3.5  # more is asked where a queue stands, since the target then guards too
MEMORY = 3000  # packets over which the usual loss is averaged
KNOWN = 500  # it is tested as if it rested on this many at least, and after an alarm it rests on no more
EXCUSED = 0.25  # more loss than usual, for which a flow that is not pushing is not blamed
MAX_USUAL = 0.8  # any more is a broken link

TRIAL_RATE = 0.92  # of what was getting through
TRIAL_TRUST = 0.6  # a trial allows for only this much of the usual loss, in case some of that was ours
MAX_TRIAL, MAX_TRIAL_TIME = 500, 2.0  # packets, and seconds
FLOODS = 3  # in a row are the link's own. A policer's bucket flatters the first rate that we measure, not the third
LEAST_THROUGH = 0.15  # a trial that lets less through has measured nothing
STILL_HIGH, STILL_FALLING = 0.1, 0.7  # a trial's loss, above the usual and of the one before: it is repeated
STAYED = 0.6  # of the rise: if a trial keeps this much, the loss is the link's own
IN_RUNS = 3  # a dispersion. An even link drops what a paced flow sends too much one by one, and not in such runs
MAX_DISPERSION = 9  # times the usual's: longer runs excuse no more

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
SAME_LEVEL = 2  # a ceiling is beyond doubt if the one before was within this factor


class Ceiling:
    def __init__(self) -> None:
        self.window = math.inf
        self.backlog = math.inf  # bytes that the queue holds with room to spare
        self.usual = Tally()  # the link's own loss
        self._interval, self._previous = Stretch(), Stretch()
        self._suspect = Stretch()  # everything since the loss last stood at the usual
        self._trial, self._spared, self._lately = Tally(), Tally(), Tally()
        self.through = 0.0  # bytes a second that were getting through before the last trial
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
        self._lower_usual(interval.fates)
        flood = self._is_flood(interval.fates.rate) and interval.fates.dispersion < IN_RUNS
        if flood and self.window < math.inf and not usual.lost:
            return interval.delivery_rate  # the ceiling was right
        twice = min(previous.fates.rate, interval.fates.rate)
        excused = (interval.idled or yielding) and twice < usual.rate + EXCUSED
        if excused or suspect.fates.rate <= usual.rate * (1 + TOLERANCE_SHARE) + TOLERANCE:
            self._suspect = Stretch()
        elif twice > usual.rate and self._stands_out(QUEUED_SIGMAS if queue_stands else SIGMAS):
            previous.absorb(interval)
            return max(previous.delivery_rate, suspect.delivery_rate)
        return None

    def begin_trial(self, rate: float, base: float, lossy: Stretch) -> None:
        """`rate` is what was getting through, and `lossy` the last round."""
        own, queue = self.usual.rate, lossy.longest_queue
        self._suspect = self._suspect if self._suspect.fates.sent else lossy
        self._floods += self._is_flood(self._suspect.fates.rate)
        self.longest_queue = queue
        self.through, self._level, self._trial = rate, rate * (base + FILL * queue), Tally()
        self.backlog = max(BRIM * queue * rate / (1 - own), PACKET)
        self.window = TRIAL_RATE * rate * base / (1 - TRIAL_TRUST * own)

    def on_trial_fates(self, fates: Tally, lasted: float = 0) -> bool:
        """Say whether the trial has enough packets to tell the suspect loss from the usual."""
        trial, suspect = self._trial, self._suspect.fates
        trial.add(fates)
        excess = max(suspect.rate - self.usual.rate, TOLERANCE)
        needed = 2 * suspect.rate * (1 - suspect.rate) * suspect.dispersion * (SIGMAS / excess) ** 2
        no_better = trial.rate > suspect.rate and trial.runs > SIGMAS
        enough = no_better or trial.sent >= min(needed, MAX_TRIAL) or lasted > MAX_TRIAL_TIME
        return enough and trial.sent >= INTERVAL_PACKETS

    def end_trial(self) -> float | None:
        """If some of the loss still seems to be ours, gives the share that got through, for another trial."""
        trial, suspect, usual = self._trial, self._suspect.fates, self.usual
        in_runs, high = trial.dispersion > IN_RUNS, trial.rate > usual.rate + STILL_HIGH
        flood = self._floods > 0 and self._is_flood(trial.rate) and not in_runs  # sending less starts none
        falling = high and trial.rate < STILL_FALLING * suspect.rate and not in_runs
        incurable = flood and self._floods >= FLOODS and trial.rate < MAX_USUAL
        if (falling or flood) and not incurable:
            self._suspect = Stretch(fates=trial)
            return max(1 - trial.rate, LEAST_THROUGH)
        # A flood measures its rate poorly, so a little loss after one may still be ours.
        telling = high or in_runs or not self._floods
        stayed = incurable or (telling and trial.rate > usual.rate + STAYED * (suspect.rate - usual.rate))
        if stayed and not self._floods:
            trial.add(suspect)
        if telling:
            usual.add(trial, trial.sent if trial.differs_from(usual, SIGMAS) else KNOWN)
        if stayed:
            self.backlog = math.inf
        level = math.inf if incurable else self._level
        self._doubtful = stayed or not self._last_level / SAME_LEVEL < level < self._last_level * SAME_LEVEL
        self._speed = SETTLED_SPEED if math.isclose(level, self._last_level, rel_tol=SETTLED) else 1
        self._interval, self._previous, self._suspect, self._lately = Stretch(), Stretch(), Stretch(), Tally()
        self._level, self._last_level, self._steps, self._floods = level, level, 0, 0
        self._lift(0)
        return None

    def _lower_usual(self, fates: Tally) -> None:
        """The link's own loss is no more than all the loss, so a better count that is lower replaces it."""
        lately, usual = self._lately, self.usual
        lately.add(fates, KNOWN * usual.dispersion)
        if lately.rate < usual.rate and (lately.sent > usual.sent or lately.differs_from(usual, QUEUED_SIGMAS)):
            usual.add(lately, lately.sent)

    def _is_flood(self, loss: float) -> bool:
        """Less than half of the usual gets through."""
        return 1 - loss < (1 - self.usual.rate) / 2

    def _stands_out(self, sigmas: float) -> bool:
        """Whether the suspect loss is more than chance explains, with runs as long as its own."""
        suspect, usual = self._suspect.fates, self.usual.scaled_to(KNOWN)
        if self._is_flood(suspect.rate) and (suspect.sent > KNOWN or not usual.lost):
            return True
        if suspect.lost - usual.rate * suspect.sent < sigmas * math.sqrt(suspect.lost * abs(1 - suspect.rate)):
            return False  # a handful of losses is far more likely than the normal curve says
        longer_runs = min(max(suspect.dispersion / usual.dispersion, 1), MAX_DISPERSION)
        return suspect.exceeds(usual, sigmas * math.sqrt(longer_runs), TOLERANCE)

    def _lift(self, steps: float) -> None:
        self._steps += steps
        self.backlog *= BACKLOG_GROWTH**steps
        if self._steps > 2 * DOUBLING_STEPS:
            self._level = math.inf
        if self._steps > FORGET_STEPS:
            self.backlog = math.inf
        self.window = self._level / (1 - self.usual.rate) * (HEADROOM + (self._steps / DOUBLING_STEPS) ** 3)

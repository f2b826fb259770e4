"""Holds a share of the link against flows that fill the queue until it overflows.

Vegas alone gives way to them without end. So take back what was given up, and from then on keep the window that
CUBIC would, but never much more backlog than the rival's: a contest with nobody cannot fill the buffer.
"""

from tcpnc_udp.control.cubic import Cubic

BETA = 0.85  # less than CUBIC's cut: paced packets meet a full queue more often than those that ACKs clock
RECLAIM_GROWTH = 1.25  # of the window, each round
RECLAIM_CUTS = 2  # end it; the first may come of a queue that was already full
FAR_OVER = 2  # times that: the window is cut
MAX_QUEUE = 2.5  # times the rival's; 2 is an equal share, and the rival's queue grows between drains


class Contest:
    def __init__(self, window: float, now: float) -> None:
        self._cubic = Cubic(window, now, BETA)
        self._cuts = 0

    @property
    def window(self) -> float:
        return self._cubic.window

    def on_loss(self, sent_at: float, now: float) -> None:
        self._cuts += self._cubic.on_loss(sent_at, now)

    def on_round(self, queue: float, rival_queue: float, share: float, now: float) -> None:
        """Call for each round in which the window was in use."""
        most = (1 + (MAX_QUEUE - 1) * share) * rival_queue
        if queue > most:
            self._cubic.restart_at(self.window * (BETA if queue > FAR_OVER * most else 1), now)
        elif self._cuts < RECLAIM_CUTS:
            self._cubic.restart_at(self.window * RECLAIM_GROWTH, now)
        else:
            self._cubic.on_round(now)

"""The target: how long our own backlog should wait in the bottleneck's queue."""

import math

from tcpnc_udp.control.ceiling import Ceiling
from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.units import PACKET

SCHEDULING_DELAY = 0.002  # queue that covers an event loop's pauses
SHARING_WEIGHT = 0.16  # in seconds times the root of packets a second: 4 ms at 20 Mbit/s
BASE_BACKLOG = 1.5  # packets; a full packet queues behind itself for longer than the small one that set the base

KNEE = 0.27  # of the longest queue seen: a target above this may not fit the buffer
KNEE_POWER = 0.4
BRIM, BRIM_POWER = 0.65, 0.3  # likewise for all flows' queues together
SAFE_TARGET = 0.01  # seconds; a target is fitted to less only after an overflow
MIN_TARGET = 0.001  # and then to no less than this, which can hardly be told from an empty queue
CLEAN = 0.01  # on a link that usually loses less, any loss is taken for one

SURGE_WEIGHT, SURGE_POWER = 5.6, 1.1  # wide swings have disproportionate peaks
MAX_SWING = 0.38  # more comes from stalls, which no backlog rides out
REACTION = 0.02  # seconds, beyond a round trip, until a surge shows in the window
JITTER = 0.019  # seconds of queue for a link that is late without changing its rate
MAX_RESERVE, MAX_RESERVE_RTTS = 0.16, 1.35  # seconds or base RTTs, whichever is longer
LEAST_LATE, MOST_LATE = 5.2, 24  # times the lateness; a rate that swings while nothing is late is our own doing
UNEVEN = 1.3  # times the even target: a target above this marks an uneven link

SPAN_TARGETS, MAX_SPAN = 4, 0.12  # the rate is measured over a round trip and this much more
SPAN_EVENS, SPAN_LATE = 2, 8  # or, on a slow or halting link, this many even targets or times the lateness

EMPTY = 0.25  # of the target: a shorter queue says nothing of how far away the capacity is
OVER = 1.25  # of the target: a longer queue means that the link is busy and the window is shrinking
MAX_PROBE = 0.6  # of the base RTT


def even_target(rate: float) -> float:
    """The queueing delay at which a flow that delivers `rate` bytes a second on an even link is content.

    It falls as the rate rises, so flows that share a queue, and therefore its delay, settle on the same rate.
    """
    packets = max(rate / PACKET, 1)
    return SCHEDULING_DELAY + SHARING_WEIGHT / math.sqrt(packets) + BASE_BACKLOG / packets


def fitted(target: float, longest_queue: float) -> float:
    """The target within a buffer that may hold no more than the longest queue seen.

    It is no flat cap: slower flows must keep the larger target, or they would not converge.
    """
    return min(target, math.pow(KNEE * longest_queue, 1 - KNEE_POWER) * math.pow(target, KNEE_POWER))


def brim(target: float, longest_queue: float) -> float:
    """The most queue, ours and others' together, to aim for on a link that loses packets."""
    return max(BRIM * math.pow(longest_queue, 1 - BRIM_POWER) * math.pow(target, BRIM_POWER), SAFE_TARGET)


def reserve(base: float, swing: float, lateness: float) -> float:
    """The further queue that an uneven link needs, to have something to send until we hear that it has sped up."""
    surge = SURGE_WEIGHT * (base + REACTION) * math.pow(min(swing, MAX_SWING), SURGE_POWER)
    wanted = max(surge, JITTER, LEAST_LATE * lateness)
    return min(wanted, MOST_LATE * lateness, max(MAX_RESERVE, MAX_RESERVE_RTTS * base))


def probing(target: float, base: float, empty_rounds: int) -> float:
    """The target doubles with each further round that finds the queue empty, as the capacity may be far away."""
    return max(target, min(math.ldexp(target, min(empty_rounds, 32) - 1), MAX_PROBE * base))


class Target:
    def __init__(self, rate: float) -> None:
        self.seconds = self.even = even_target(rate)
        self.uneven = False  # the link is

    def span(self, lateness: float) -> float:
        """For how much longer than a round trip the rate should be measured."""
        return max(min(SPAN_TARGETS * self.seconds, MAX_SPAN), SPAN_EVENS * self.even, SPAN_LATE * lateness)

    def update(self, flow_rate: float, base: float, delivery: Delivery) -> None:
        self.even = even_target(flow_rate)
        self.seconds = math.hypot(self.even, reserve(base, delivery.swing, delivery.lateness))
        self.uneven = self.seconds > UNEVEN * self.even

    def fit(self, ceiling: Ceiling, rate: float) -> None:
        """Keep it within the buffer of a link that has lost packets."""
        fitting = ceiling.backlog / rate if self.uneven else fitted(self.seconds, ceiling.longest_queue)
        least = MIN_TARGET if ceiling.overflowed or ceiling.usual.rate < CLEAN else SAFE_TARGET
        self.seconds = min(self.seconds, max(fitting, PACKET / rate, least))

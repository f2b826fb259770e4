"""The target: how long our own backlog should wait in the bottleneck's queue."""

import math

from tcpnc_udp.control.units import PACKET

SCHEDULING_DELAY = 0.002  # queue that covers an event loop's pauses
SHARING_WEIGHT = 0.16  # in seconds times the root of packets a second: 4 ms at 20 Mbit/s
BASE_BACKLOG = 1.5  # packets; a full packet queues behind itself for longer than the small one that set the base

SURGE_WEIGHT, SURGE_POWER = 5.2, 1.1  # wide swings have disproportionate peaks
MAX_SWING = 0.38  # more comes from stalls, which no backlog rides out
REACTION = 0.02  # seconds, beyond a round trip, until a surge shows in the window
JITTER = 0.018  # seconds of queue for a link that is late without changing its rate
MAX_RESERVE = 0.16  # seconds, or the base RTT if that is longer
LATENESS_WEIGHT = 16  # a rate that swings while nothing is late is our own doing

EMPTY = 0.25  # of the target: a shorter queue says nothing of how far away the capacity is
OVER = 1.25  # of the target: a longer queue means that the link is busy and the window is shrinking
MAX_PROBE = 0.6  # of the base RTT


def even_target(rate: float) -> float:
    """The queueing delay at which a flow that delivers `rate` bytes a second on an even link is content.

    It falls as the rate rises, so flows that share a queue, and therefore its delay, settle on the same rate.
    """
    packets = max(rate / PACKET, 1)
    return SCHEDULING_DELAY + SHARING_WEIGHT / math.sqrt(packets) + BASE_BACKLOG / packets


def reserve(base: float, swing: float, lateness: float) -> float:
    """The further queue that an uneven link needs, to have something to send until we hear that it has sped up."""
    surge = SURGE_WEIGHT * (base + REACTION) * math.pow(min(swing, MAX_SWING), SURGE_POWER)
    return min(max(surge, JITTER), LATENESS_WEIGHT * lateness, max(MAX_RESERVE, base))


def probing(target: float, base: float, empty_rounds: int) -> float:
    """The target doubles with each further round that finds the queue empty, as the capacity may be far away."""
    return max(target, min(math.ldexp(target, min(empty_rounds, 32) - 1), MAX_PROBE * base))

"""The target: how long our own packets should wait in the bottleneck's queue."""

import math

from tcpnc_udp.control import tuning
from tcpnc_udp.control.delivery import Delivery
from tcpnc_udp.control.units import PACKET


def even_target(rate: float) -> float:
    """For a flow that delivers `rate` bytes a second on an even link.

    It falls as the rate rises, so flows that share a queue, and therefore its delay, settle on the same rate.
    """
    packets = max(rate / PACKET, 1)
    return tuning.SCHEDULING_DELAY + tuning.SHARING_WEIGHT / math.sqrt(packets) + tuning.BASE_BACKLOG / packets


def reserve(delivery: Delivery, min_rtt: float) -> float:
    """The further queue that an uneven link needs, to have something to send until we hear that it has sped up."""
    surge = tuning.SWING_WEIGHT * delivery.forecast.swing**tuning.SWING_POWER * (min_rtt + tuning.REACTION)
    wanted = max(surge, tuning.REACTION)  # a link can be late without changing its rate
    return min(wanted, tuning.LATENESS_WEIGHT * delivery.lateness, max(tuning.MAX_RESERVE, min_rtt))


def fitted(target: float, room: float, rate: float) -> float:
    """The target within a buffer that may have no more than `room` seconds for us.

    It is no flat cap: a slower flow must keep the larger target, or rates would not even out.
    """
    most = max(tuning.FILL * room, PACKET / rate, tuning.SCHEDULING_DELAY)
    return target * most / math.hypot(target, most)

"""Links that change in mid-transfer, and links that are shared."""

from collections.abc import Callable
from dataclasses import replace

from tcpnc_udp.lab.simulation.testbed import Direction, Testbed

Change = Callable[[Direction], list[tuple[Direction, float]]]  # each link in turn; the last lasts to the end

CHANGES: dict[str, Change] = {
    "rate halved": lambda link: [(replace(link, mbit=link.mbit / 2, queue_bdp=link.queue_bdp * 2), 0)],
    "rate doubled": lambda link: [(replace(link, mbit=link.mbit * 2, queue_bdp=link.queue_bdp / 2), 0)],
    "RTT doubled": lambda link: [(replace(link, rtt=link.rtt * 2, queue_bdp=link.queue_bdp / 2), 0)],
    "loss to 20%": lambda link: [(replace(link, loss=0.2), 0)],
    "loss to 20% and back": lambda link: [(replace(link, loss=0.2), recovery_time(link)), (link, 0)],
    "5 s blackout": lambda link: [(replace(link, loss=1), 5), (link, 0)],
}


def recovery_time(link: Direction) -> float:
    return max(20 * link.rtt, 3)


def after_change(link: Direction, change: str, seed: int) -> float:
    """The share of capacity in the stretch that follows the time allowed for recovery."""
    bed = Testbed(link, link, seed)
    reader, _ = bed.add_flow()
    bed.rates([], recovery_time(link) * (1 + bed.network.random.random()))
    steps = CHANGES[change](link)
    for link, seconds in steps:
        bed.forward.emulation = bed.backward.emulation = link.emulation(seed)
        bed.rates([], seconds)
    bed.rates([], recovery_time(link))
    return bed.rates([reader], recovery_time(link))[0] / link.capacity


def both_ways(link: Direction, seed: int) -> float:
    """The share of capacity of the slower direction, with bulk data in both."""
    bed = Testbed(link, link, seed)
    readers = bed.add_flow(both_ways=True)
    bed.rates([], recovery_time(link))
    return min(bed.rates(list(readers), 2 * recovery_time(link))) / link.capacity


def jain_index(rates: list[float]) -> float:
    return sum(rates) ** 2 / (len(rates) * sum(rate**2 for rate in rates))


def latecomers(link: Direction, seed: int, flows: int = 8) -> tuple[float, float]:
    """The share of capacity and Jain's index, once flows that start at different times are all running."""
    bed, period = Testbed(link, link, seed), recovery_time(link)
    starts = [(number + bed.network.random.random()) * period / 2 for number in range(flows)]
    readers = [bed.add_flow(start)[0] for start in starts]
    bed.rates([], starts[-1] + period)
    rates = bed.rates(readers, 4 * period)
    return sum(rates) / link.capacity, jain_index(rates)

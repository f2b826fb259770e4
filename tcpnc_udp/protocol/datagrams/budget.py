"""How the latency is spent: at the door, in the path's queue, on retransmissions, and on the last spares."""

from typing import NamedTuple

from tcpnc_udp.control.rtt import TIMER_SLACK
from tcpnc_udp.protocol.datagrams.door import Limits
from tcpnc_udp.protocol.path.path import Path

# With no latency given, it allows several retransmissions, since TCP in a VPN takes any loss for congestion.
AUTO_SECONDS, AUTO_RTTS, MAX_AUTO = 0.2, 4, 10.0
# Spares then make good most losses within this much, so that a game or TCP seldom feels them.
PROMPT_SECONDS, PROMPT_RTTS = 0.04, 0.5
MIN_PROMPT_RTT = 0.004  # below this a retransmission is as quick as a spare
LOSSY = 0.01
MIN_STANDING_WAIT = 0.025
LAST_CALL = 0.1  # of the latency: the time in which the last spares leave
MAX_SPREAD, SPREAD = 0.016, 0.16  # seconds, and share of the latency, over which a burst is spread
MAX_HOLD, HOLD = 0.003, 0.03  # seconds, and share of the latency, for which a datagram's last bytes wait for company


class Budget(NamedTuple):
    """Times are in seconds."""

    latency: float
    door: Limits
    hold: float
    lead: float  # by which the last call comes before a packet expires
    horizon: float  # within which running spares should make good a loss; 0 if a retransmission is as quick
    tries: int  # how many retransmissions fit before the last call
    slack: float  # what is left after one
    spread: float  # over which a burst is sent


def answer_time(path: Path) -> float:
    """After this long, a transmission with no answer has more likely been lost than not."""
    return path.rtt.smoothed + 2 * path.rtt.variation + TIMER_SLACK


def queue_time(path: Path) -> float:
    return path.rtt.smoothed - path.rtt.min_rtt


def lag(path: Path, quickest: Path) -> float:
    """By how much a packet on that path arrives later than one on the quickest with no queue."""
    return max(path.rtt.min_rtt - quickest.rtt.min_rtt, 0) / 2 + queue_time(path)


def plan(given: float | None, usable: list[Path]) -> Budget:
    """`given` is the latency that the user asked for. The paths come quickest first."""
    path, rtt = usable[0], usable[0].rtt
    latency = given or min(AUTO_SECONDS + AUTO_RTTS * max(other.rtt.smoothed for other in usable), MAX_AUTO)
    lags = [lag(other, path) for other in usable[1:2]]  # the last spares may have to take the second path
    way = max([queue_time(path), *(seconds for seconds in lags if seconds < latency / 2)])
    lead = min(LAST_CALL * latency + way + rtt.variation + TIMER_SLACK, latency * 0.6)
    if given:
        door = Limits(latency, max(latency - way - TIMER_SLACK, latency / 2), latency / 3)
        horizon = latency - lead
    else:
        horizon = max(PROMPT_SECONDS, PROMPT_RTTS * rtt.min_rtt) if rtt.min_rtt >= MIN_PROMPT_RTT else 0
        # TCP falls back by a third after a drop, so a queue of half its round trip keeps the link busy.
        # On a lossy link that round trip includes a repair each way.
        repairs = 2 * horizon if path.loss.tally.rate > LOSSY else 0
        door = Limits(latency, latency / 2, max((rtt.smoothed + repairs) / 2, MIN_STANDING_WAIT), gentle=True)
    tries, slack = int((latency - lead) / answer_time(path)), latency - lead - answer_time(path)
    hold, spread = min(HOLD * latency, MAX_HOLD), min(SPREAD * latency, MAX_SPREAD)
    return Budget(latency, door, hold, lead, horizon, tries, slack, spread)

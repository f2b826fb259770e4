"""A run of two like flows on the paper's network, as a row."""

from tcpnc_udp.lab.paper.experiments import Row
from tcpnc_udp.lab.paper.tandem import Protocol, compete, fair_share

PAPER_SECONDS = 10_000


def run_pair(protocol: Protocol, loss: float, redundancy: float | None, seconds: float, seed: int) -> list[Row]:
    if protocol == "tcp" and loss:  # it sends so little that it needs the paper's full length, and can afford it
        seconds = max(seconds, PAPER_SECONDS)
    figures = compete(protocol, loss, redundancy, seconds, seed)
    setting = {"protocol": protocol, "loss": loss, "redundancy": redundancy, "seconds": seconds}
    return [setting | {"capacity_mbit": fair_share(loss)} | figures._asdict()]

"""Which races each comparison is made of. tcpnc and its closest peers come first, for a run that is cut short."""

from dataclasses import dataclass, replace

from bench.profiles import PROFILES, Profile
from bench.targets import GROUPS
from tcpnc_udp.lab.paper.experiments import Row

CONTENDERS = ("tcpnc", "bbr", "hysteria", "cubic", "brutal", "kcptun", "kcptun-nofec", "aioquic")
LOSSY_LINK = Profile(25, 100)
LOSSES = (0, 0.02, 0.05, 0.1, 0.2, 0.3)
CELLULAR = ("att-lte", "verizon-lte", "tmobile-lte", "tmobile-3g")
OTHER_RECORDED = ("starlink", "starlink-delay", "nepal", "contention")
PERCENTILES = (0, 10, 25, 50, 60, 70, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8)


@dataclass(frozen=True)
class Heat:
    key: Row  # the columns that tell its row from the others
    workload: str
    profile: Profile
    seconds: float


def goodput() -> list[Heat]:
    return [
        Heat({"contender": name, "loss": loss}, "bulk", replace(LOSSY_LINK, loss=loss), 20)
        for name in CONTENDERS
        for loss in LOSSES
    ]


def delay() -> list[Heat]:
    return [
        Heat({"profile": link, "contender": name}, "messages", PROFILES[link], 20)
        for name in ("tcpnc", "bbr", "hysteria", "kcptun")
        for link in ("wifi", "bursty", "longhaul", "awful")
    ]


def recorded() -> list[Heat]:
    return [
        Heat({"profile": link, "contender": name}, "bulk", PROFILES[link], seconds)
        for name in CONTENDERS
        for links, seconds in ((CELLULAR, 60), (OTHER_RECORDED, 40))
        for link in links
    ]


def bonding() -> list[Heat]:
    return [
        Heat(
            {"workload": target.workload, "profile": target.profile, "contender": name},
            target.workload,
            PROFILES[target.profile],
            target.seconds,
        )
        for name in ("bonded", "mptcp")
        for target in GROUPS["bonding"]
    ]

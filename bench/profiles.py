"""The named links of the racetrack. Those with file names replay recordings."""

from dataclasses import dataclass, replace

from bench.recordings import CONTENTION

MIN_QUEUE_BYTES = 6000


@dataclass(frozen=True)
class Profile:
    mbit: float  # with `slots`, only until the connection is made
    rtt_ms: float
    loss: float = 0  # in each direction
    burst: float = 1
    queue_bdp: float = 1
    queue_packets: int = 0  # instead of queue_bdp
    jitter_ms: float = 0  # drawn per packet, so it reorders
    mtu: int = 1500  # larger packets vanish without an ICMP error
    police_mbit: float = 0  # a token bucket 100 ms deep
    codel: bool = False
    slots: tuple[str, str] = ("", "")  # capacity forwards and backwards
    delays: tuple[str, str] = ("", "")
    outage: tuple[float, float] = (0, 0)  # from and until, in seconds of the run
    beside: "Profile | None" = None  # a second link, from a second interface of the sender
    hops: int = 1  # this link that many times in a row, with a machine between each two
    live_mbit: float = 2  # the rate of the `live` workload
    latency_ms: float = 100  # how much later than the path's own delay its datagrams may come

    @property
    def links(self) -> list["Profile"]:
        return [self] * self.hops + (self.beside.links if self.beside else [])

    @property
    def queue_bytes(self) -> float:
        return self.queue_packets * 1500 or max(self.queue_bdp * self.mbit * 125 * self.rtt_ms, MIN_QUEUE_BYTES)

    @property
    def calm(self) -> "Profile":
        beside = self.beside and self.beside.calm
        return replace(self, loss=0, slots=("", ""), delays=("", ""), outage=(0, 0), beside=beside)

    @property
    def recordings(self) -> set[str]:
        return {name for link in self.links for name in (*link.slots, *link.delays) if name}


def cellular(name: str, mbit: float, rtt_ms: float = 60) -> Profile:
    return Profile(mbit, rtt_ms, queue_packets=250, slots=(f"{name}.down", f"{name}.up"))


PROFILES = {
    "paper": Profile(1, 800, 0.1855, queue_bdp=2),
    "wifi": Profile(25, 25, 0.05),
    "longhaul": Profile(50, 150, 0.10),
    "awful": Profile(10, 100, 0.25),
    "bursty": Profile(20, 60, 0.05, burst=4),
    "satellite": Profile(20, 600, 0.02),
    "clean": Profile(100, 20),
    "shallow": Profile(20, 60, queue_bdp=0.05),
    "bloated": Profile(20, 40, queue_bdp=10),
    "reorder": Profile(100, 20, jitter_ms=5),
    "fat": Profile(500, 50, 0.01),
    "direct": Profile(0, 0),  # a bare veth pair: only the CPU limits it
    # Recorded.
    "att-lte": cellular("att-lte", 5),
    "verizon-lte": cellular("verizon-lte", 5),
    "tmobile-lte": cellular("tmobile-lte", 17),
    "tmobile-3g": cellular("tmobile-3g", 2, 120),
    "starlink": Profile(
        49, 22, 0.002, queue_packets=500, slots=("starlink.slots", ""), delays=("starlink.delays",) * 2
    ),
    "starlink-delay": Profile(
        100, 38, 0.003, queue_packets=1000, delays=("starlink-down.delays", "starlink-up.delays")
    ),
    "walk-wifi": Profile(30, 20, queue_packets=250, slots=("walk-wifi.rates", "")),
    "walk-cell": Profile(44, 60, queue_packets=500, slots=("walk-cell.rates", "")),
    # Fitted to real paths, or made up after them.
    "nepal": Profile(0.57, 56, 0.0477, queue_packets=14, slots=("nepal.slots",) * 2),
    "inflight": Profile(1.89, 761, 0.06),
    "contention": Profile(48, 30, 0.01, queue_packets=500, slots=(CONTENTION,) * 2),
    "policer": Profile(200, 80, 0.01, police_mbit=20),
    "tiny-queue": Profile(60, 20, queue_packets=1),
    "codel": Profile(30, 80, queue_bdp=8, codel=True),
    "bunched-acks": Profile(12, 20, queue_packets=1000, slots=("", "bunched-acks.slots")),
}
PROFILES |= {
    "twins": replace(PROFILES["wifi"], beside=PROFILES["wifi"]),
    "unequal": Profile(40, 20, 0.02, beside=Profile(15, 200, 0.05)),
    "failover": Profile(20, 30, 0.01, outage=(8, 14), beside=Profile(10, 70, 0.01)),
    "walk": replace(PROFILES["walk-wifi"], beside=PROFILES["walk-cell"]),
    "two-lte": replace(PROFILES["verizon-lte"], beside=PROFILES["att-lte"]),
    "two-hops": Profile(20, 40, 0.2, queue_bdp=2, hops=2),
    "four-hops": Profile(5, 20, 0.2, queue_bdp=4, hops=4),
}

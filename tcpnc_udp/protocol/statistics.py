"""A snapshot of one connection's figures."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PathStatistics:
    """One way to the peer. Fields mean what they do in Statistics."""

    number: int  # a path that replaces another takes its number, and goes on with its byte counts
    name: str  # the interface or address that the client chose, or else the peer's address
    state: str  # "active", "standby" or "stalled"
    wire_bytes_sent: int
    wire_bytes_received: int
    rtt: float
    base_rtt: float
    loss: float
    window: int
    datagram_size: int
    phase: str
    target: float
    queue: float
    pacing_rate: float


@dataclass(frozen=True, kw_only=True)
class DatagramStatistics:
    """Counts of datagrams, since the connection began."""

    latency: float  # seconds, as given or as it now follows the round trip
    offered: int  # by this end's application
    dropped: int  # of those, at the door: the link had no room for them in time
    late_at_peer: int  # of those, given up by the peer, as it last reported
    delivered: int  # to this end's application
    repaired: int  # incoming ones that came in time only by a spare, a retransmission or a slower path
    late: int  # incoming ones that were given up: they came after their deadline, or never


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """Later releases may add fields. Times are seconds, shares are fractions."""

    bytes_acknowledged: int  # of the outgoing stream
    bytes_delivered: int  # of the incoming stream, decoded and in order
    wire_bytes_sent: int  # UDP payload, everything included
    wire_bytes_received: int
    packets_sent: int  # distinct packets of the outgoing stream
    repairs_sent: int  # transmissions beyond one for each packet
    packets_lost: int  # transmissions that the peer reported missing
    packets_seen: int  # of the incoming stream: the oldest unseen packet
    packets_delivered: int  # of the incoming stream: the oldest undecoded packet
    timeouts: int
    rtt: float  # smoothed
    base_rtt: float
    loss: float  # recent, on the way out
    return_loss: float  # recent, of acknowledgements on the way back
    redundancy: float  # recent transmissions for each packet
    incoming_loss: float  # recent, of what the peer sends
    incoming_redundancy: float  # the peer's transmissions for each packet, over the whole stream
    window: int  # congestion window, in bytes
    datagram_size: int  # largest UDP payload in use
    phase: str = ""  # what congestion control is doing
    target: float = 0.0  # the queueing delay that it aims for
    queue: float = 0.0  # the queueing delay that it last measured
    pacing_rate: float = 0.0  # bits a second, headers included; 0 if nothing paces
    paths: tuple[PathStatistics, ...] = ()  # with several, the figures above are their sums or the main one's
    datagrams: DatagramStatistics | None = None  # of a connection that carries datagrams

"""When each packet of a flow was first sent, when it was seen, and when it reached the application."""

from bisect import bisect_right


class Deliveries:
    """Each event is given as the number of packets that have got that far, in order."""

    def __init__(self, payload_bytes: int) -> None:
        self.payload_bytes = payload_bytes  # what is left of a packet after all its headers
        self.sent_at: list[float] = []
        self.seen_at: list[float] = []
        self.delivered_at: list[float] = []

    @property
    def count(self) -> int:
        return len(self.delivered_at)

    def on_sent(self, total: int, now: float) -> None:
        _extend(self.sent_at, total, now)

    def on_seen(self, total: int, now: float) -> None:
        _extend(self.seen_at, total, now)

    def on_delivered(self, total: int, now: float) -> None:
        self.on_seen(total, now)
        _extend(self.delivered_at, total, now)

    def rate(self, start: float, end: float) -> float:
        """Packets delivered in a second."""
        return len(_between(self.delivered_at, start, end)) / (end - start)

    def seen_rate(self, start: float, end: float) -> float:
        return len(_between(self.seen_at, start, end)) / (end - start)

    def delays(self, start: float, end: float) -> list[float]:
        """Of the packets seen in that time. One that is still not delivered counts with its wait until `end`."""
        return [
            min(self.delivered_at[index] if index < self.count else end, end) - self.sent_at[index]
            for index in _between(self.seen_at, start, end)
        ]


def _extend(times: list[float], total: int, now: float) -> None:
    times += [now] * (total - len(times))


def _between(times: list[float], start: float, end: float) -> range:
    return range(bisect_right(times, start), bisect_right(times, end))

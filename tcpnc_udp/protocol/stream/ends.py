"""Where a connection's packets come from and go to, and the plain kind of each: one stream of bytes."""

from typing import Protocol

from tcpnc_udp.coding.symbols import LENGTH_BYTES, cut
from tcpnc_udp.protocol.stream.byte_queue import ByteQueue


class Source(Protocol):
    @property
    def size(self) -> int:
        """About how many bytes could be sent now."""

    @property
    def pending(self) -> bool:
        """Something could be sent now."""

    @property
    def hurried(self) -> bool:
        """The next packets are of a stream that sends little, so they go before all else."""

    @property
    def independent(self) -> bool:
        """The peer reads a packet without waiting for those of other streams."""

    def symbols(self, count: int, payload_size: int) -> list[bytes]:
        """The next packets: one at least and `count` at most."""

    def on_decoded(self, decoded: int) -> None:
        """The peer has decoded every packet before this one."""

    def clear(self) -> None: ...


class Sink(Protocol):
    @property
    def held(self) -> int:
        """Bytes that wait for a reader, and count against the receive window."""

    @property
    def independent(self) -> bool: ...

    def deliver(self, symbols: list[bytes]) -> None: ...


class Unsent(ByteQueue):
    hurried = independent = False

    @property
    def pending(self) -> bool:
        return self.size > 0

    def symbols(self, count: int, payload_size: int) -> list[bytes]:
        return cut(self.take(count * payload_size), payload_size)

    def on_decoded(self, decoded: int) -> None:
        """One stream is read in order, whatever is known of the peer."""


class Unread(ByteQueue):
    independent = False

    @property
    def held(self) -> int:
        return self.size

    def deliver(self, symbols: list[bytes]) -> None:
        self.add(b"".join([symbol[LENGTH_BYTES:] for symbol in symbols]))

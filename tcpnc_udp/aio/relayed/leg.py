"""One connection between a relay and a client, at either end: first messages, and then what it carries."""

import asyncio
from collections.abc import Callable
from typing import cast

from tcpnc_udp.aio.dialing import direct
from tcpnc_udp.aio.sockets.addresses import join_host_port
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.config.relays import RelayAddress
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.wire import relay
from tcpnc_udp.wire.handshake import OPTION_RELAY
from tcpnc_udp.wire.relay import Kind, Message, Refusal

OPTIONS = {OPTION_RELAY: bytes([relay.VERSION]), **introduce("relay")}
MAX_UNREAD = 1 << 17  # bytes, at which reading pauses; more than the longest item

_REFUSALS: dict[int, str] = {
    Refusal.NAME_IN_USE: "another listener has this key and name; stop it, or give each its own HOST:PORT/NAME",
    Refusal.BAD_PROOF: "the relay does not accept the proof of the key",
    Refusal.LOOP: "the relays pass the call round in a loop, or through too many; check each one's --next",
    Refusal.CALLER_GONE: "the caller has gone",
}


class Refused(ConnectionRefusedError):
    """The relay's answer, which another try would not change."""

    def __init__(self, code: int) -> None:
        super().__init__(_REFUSALS.get(code, "the relay refuses"))
        self.code = code


class Leg(asyncio.Protocol):
    transport: Transport

    def __init__(self, on_connect: Callable[["Leg"], None] = lambda _: None) -> None:
        self.lost = asyncio.Event()
        self.when_lost: list[Callable[[], object]] = []
        self.error: Exception | None = None
        self.source: Leg | None = None  # whose bytes this one sends, and which must wait when this one is full
        self._on_connect = on_connect
        self._unread = bytearray()
        self._news = asyncio.Event()
        self._consume: Callable[[bytes], None] | None = None

    def __str__(self) -> str:
        return join_host_port(*self.transport.get_extra_info("peername")[:2])

    @property
    def token(self) -> bytes:
        """A secret of this leg's two ends."""
        if (bond := self.transport.connection.bond) is None:
            raise ProtocolError("a relay's leg needs the option for paths")
        return bond.token

    @property
    def bytes_held(self) -> int:
        return len(self._unread) + self.transport.connection.bytes_held

    def send(self, message: Message) -> None:
        self.write(message.encode())

    def write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(data)

    async def receive(self) -> Message:
        """The next message. Raises Refused for that one, and another OSError if the leg has ended."""
        while True:
            if (item := relay.take_first(self._unread)) is not None:
                if (message := Message.decode(item)).kind == Kind.REFUSED:
                    raise Refused(message.code)
                return message
            if self.lost.is_set():
                raise ConnectionResetError(f"the connection with the relay has ended: {self.error or 'it was closed'}")
            self.transport.resume_reading()
            self._news.clear()
            await self._news.wait()

    async def expect(self, kind: Kind) -> Message:
        while (message := await self.receive()).kind != kind:  # a later release may say more
            pass
        return message

    def carry(self, consume: Callable[[bytes], None]) -> None:
        """No message is awaited any more. All further items go to `consume`, whole and still behind their lengths."""
        self._consume = consume
        self.transport.resume_reading()
        self.data_received(b"")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(Transport, transport)
        self._on_connect(self)

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if self._consume:
            if size := relay.whole_items(self._unread):
                items = bytes(self._unread[:size])
                del self._unread[:size]
                self._consume(items)
            return
        self._news.set()
        if len(self._unread) > MAX_UNREAD:
            self.transport.pause_reading()

    def pause_writing(self) -> None:
        if self.source:
            self.source.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.source:
            self.source.transport.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.error = exc
        self.lost.set()
        self._news.set()
        for callback in self.when_lost:
            callback()


async def dial(address: RelayAddress, config: Config, family: int = 0, local_addr: direct.LocalAddress = None) -> Leg:
    """`config` is the leg's, so its key is the relay's."""
    transport, leg = await direct.connect(
        Leg,
        address.host,
        address.port,
        config=config,
        family=family,
        local_addr=local_addr,
        options=OPTIONS,
    )
    if not transport.peer_options.get(OPTION_RELAY):
        transport.abort()
        raise ConnectionRefusedError("what listens there is not `tcpnc relay`")
    return leg

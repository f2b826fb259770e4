"""Datagrams for programs, in the shape of asyncio's own datagram endpoints."""

import asyncio
from collections.abc import Callable
from typing import Any, Self, TypeVar

from tcpnc_udp.aio import client, server
from tcpnc_udp.aio.api import checked
from tcpnc_udp.aio.transports.datagram import DatagramSession, datagram_options
from tcpnc_udp.config import Config

AnyDatagramProtocol = TypeVar("AnyDatagramProtocol", bound=asyncio.DatagramProtocol)


class _Sender(tuple[Any, ...]):
    """A peer's address as its connection began. It still leads there after the peer has moved.

    The flows of one `tcpnc forward --udp`, and peers behind one relay, have the same address and are yet unequal.
    """

    session: DatagramSession
    flow: int

    def __new__(cls, address: tuple[Any, ...], session: DatagramSession, flow: int) -> Self:
        sender = super().__new__(cls, address)
        sender.session, sender.flow = session, flow
        return sender

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Sender):
            return self.session is other.session and self.flow == other.flow
        return tuple.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


class _Endpoint(asyncio.DatagramTransport):
    """It has one session if it dialled, and one for each peer if it listens."""

    def __init__(self, protocol: asyncio.DatagramProtocol, *, listens: bool) -> None:
        super().__init__()
        self.listener: server.Server | None = None
        self._protocol, self._listens = protocol, listens
        self._loop = asyncio.get_running_loop()
        self._addresses: dict[DatagramSession, tuple[Any, ...]] = {}
        self._closing = self._lost = False

    def new_session(self) -> DatagramSession:
        return DatagramSession(self._on_open, self._on_datagrams, self._on_lost)

    def sendto(self, data: "bytes | bytearray | memoryview[Any]", addr: Any = None) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"data must be a bytes-like object, not {type(data).__name__!r}")
        if not self._closing:
            session, flow = self._destination(addr)
            session.send(flow, bytes(data))

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if not self._listens:
            return next((session.transport.get_extra_info(name, default) for session in self._addresses), default)
        if name == "sockname" and self.listener and self.listener.sockets:
            return self.listener.sockets[0].getsockname()
        if name == "statistics":
            return {_Sender(at, session, 0): session.transport.statistics() for session, at in self._addresses.items()}
        return default

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol

    def set_protocol(self, protocol: Any) -> None:
        self._protocol = protocol

    def get_write_buffer_size(self) -> int:
        return sum(session.waiting for session in self._addresses)

    def is_closing(self) -> bool:
        return self._closing

    def close(self) -> None:
        """What has been sent still gets its time to arrive."""
        self._stop()
        for session in list(self._addresses):
            session.transport.close()

    def abort(self) -> None:
        self._stop()
        for session in list(self._addresses):
            session.transport.abort()

    def _destination(self, addr: Any) -> tuple[DatagramSession, int]:
        if isinstance(addr, _Sender):
            return addr.session, addr.flow
        if addr is None:
            sessions = [] if self._listens else list(self._addresses)
        else:
            sessions = [session for session, address in self._addresses.items() if tuple(addr[:2]) == address[:2]]
        if len(sessions) != 1:
            raise ValueError(f"{addr!r} is not the address of one peer; give one that datagram_received() gave")
        return sessions[0], 0

    def _stop(self) -> None:
        self._closing = True
        if self.listener:
            self.listener.close()
        self._loop.call_soon(self._finish, None)

    def _on_open(self, session: DatagramSession) -> None:
        self._addresses[session] = session.transport.get_extra_info("peername")

    def _on_datagrams(self, session: DatagramSession, datagrams: list[tuple[int, bytes]]) -> None:
        for flow, data in datagrams:
            if self._closing:
                return
            try:
                self._protocol.datagram_received(data, _Sender(self._addresses[session], session, flow))
            except Exception as error:  # as in asyncio, it ends nothing
                context = {"message": "Exception in datagram_received()", "exception": error, "transport": self}
                self._loop.call_exception_handler(context)

    def _on_lost(self, session: DatagramSession, error: Exception | None) -> None:
        del self._addresses[session]
        self._closing |= not self._listens
        if self._closing:
            self._finish(None if self._listens else error)
        elif error:
            self._protocol.error_received(error)

    def _finish(self, error: Exception | None) -> None:
        if not (self._addresses or self._lost):
            self._lost = True
            self._protocol.connection_lost(error)


async def create_datagram_endpoint(
    protocol_factory: Callable[[], AnyDatagramProtocol],
    local_addr: tuple[str | None, int] | None = None,
    remote_addr: tuple[str, int | str] | None = None,
    *,
    config: Config | None = None,
    family: int = 0,
    listen: bool = False,
) -> tuple[asyncio.DatagramTransport, AnyDatagramProtocol]:
    """Connect to `remote_addr`, or else listen at `local_addr`, as `loop.create_datagram_endpoint` does.

    `config.relay` takes the place of both addresses. The end that waits there says `listen=True`.
    """
    if listen and remote_addr:
        raise ValueError("an endpoint that listens has no remote_addr")
    listens = listen or (local_addr is not None and remote_addr is None)
    host, port, *_ = (local_addr if listens else remote_addr) or (None, None)  # IPv6's have four parts
    config = checked(config, host, port)
    if not (local_addr or remote_addr or config.relay):
        raise ValueError("give local_addr to listen, or remote_addr to connect")
    options, protocol = datagram_options(config), protocol_factory()
    endpoint = _Endpoint(protocol, listens=listens)
    if listens:
        endpoint.listener = await server.listen(
            endpoint.new_session, host, port, config=config, family=family, options=options
        )
    else:
        await client.connect(
            endpoint.new_session, host, port, config=config, family=family, local_addr=local_addr, options=options
        )
    try:
        protocol.connection_made(endpoint)
    except BaseException:
        endpoint.abort()
        raise
    return endpoint, protocol

"""The four entry points, named after asyncio's."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable

from tcpnc_udp.aio.client import AnyProtocol, connect
from tcpnc_udp.aio.server import Server, listen
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config

STREAM_LIMIT = 1 << 16  # asyncio's default

ClientCallback = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None] | None]

_handlers: set[asyncio.Future[None]] = set()  # the loop holds its tasks only weakly


async def create_connection(
    protocol_factory: Callable[[], AnyProtocol],
    host: str | None = None,
    port: int | str | None = None,
    *,
    config: Config | None = None,
    family: int = 0,
    local_addr: tuple[str | None, int] | None = None,
) -> tuple[asyncio.Transport, AnyProtocol]:
    """Connect to a server, as `loop.create_connection` does. Raises TimeoutError if nothing answers."""
    config = checked(config, host, port)
    return await connect(protocol_factory, host, port, config=config, family=family, local_addr=local_addr)


async def create_server(
    protocol_factory: Callable[[], asyncio.BaseProtocol],
    host: str | Iterable[str] | None = None,
    port: int | str = 0,
    *,
    config: Config | None = None,
    family: int = 0,
) -> Server:
    """Listen on a UDP port, as `loop.create_server` does. With no host, on every IPv4 and IPv6 address."""
    return await listen(protocol_factory, host, port, config=checked(config, host, port), family=family)


async def open_connection(
    host: str | None = None,
    port: int | str | None = None,
    *,
    config: Config | None = None,
    limit: int = STREAM_LIMIT,
    family: int = 0,
    local_addr: tuple[str | None, int] | None = None,
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """Connect to a server and return a reader and a writer, as `asyncio.open_connection` does."""
    reader = asyncio.StreamReader(limit)
    transport, protocol = await create_connection(
        lambda: asyncio.StreamReaderProtocol(reader), host, port, config=config, family=family, local_addr=local_addr
    )
    return reader, asyncio.StreamWriter(transport, protocol, reader, asyncio.get_running_loop())


async def start_server(
    client_connected_cb: ClientCallback,
    host: str | Iterable[str] | None = None,
    port: int | str = 0,
    *,
    config: Config | None = None,
    limit: int = STREAM_LIMIT,
    family: int = 0,
) -> Server:
    """Call back with a reader and a writer for each client, as `asyncio.start_server` does."""
    if limit <= 0:
        raise ValueError("limit must be positive")

    def on_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if asyncio.iscoroutine(result := client_connected_cb(reader, writer)):
            transport = writer.transport
            assert isinstance(transport, Transport)
            handler = asyncio.ensure_future(result)
            _handlers.add(handler)
            handler.add_done_callback(lambda _: _after_handler(handler, transport))

    def protocol_factory() -> asyncio.StreamReaderProtocol:
        return asyncio.StreamReaderProtocol(asyncio.StreamReader(limit), on_client)

    return await create_server(protocol_factory, host, port, config=config, family=family)


def _after_handler(handler: asyncio.Future[None], transport: Transport) -> None:
    """asyncio closes the connection of a handler that fails, which would pass half a reply off as whole."""
    _handlers.discard(handler)
    if handler.cancelled():
        transport.abandon()
    elif (error := handler.exception()) is not None:
        context = {"message": "Unhandled exception in client_connected_cb", "exception": error, "transport": transport}
        handler.get_loop().call_exception_handler(context)
        transport.abandon()


def checked(config: Config | None, host: object, port: object) -> Config:
    if config is not None and not isinstance(config, Config):
        raise TypeError(f"config must be a tcpnc_udp.Config, not {type(config).__name__!r}")
    if config is not None and config.relay and (host or port):
        raise ValueError("config.relay takes the place of a host and a port, so give neither")
    return config or Config()

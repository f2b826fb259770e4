"""Reaching a server: at its host and port, or at the relay that the settings name in their place."""

from collections.abc import Callable, Mapping
from typing import Any

from tcpnc_udp.aio.dialing import direct
from tcpnc_udp.aio.dialing.direct import AnyProtocol, LocalAddress
from tcpnc_udp.aio.links.vias import check_vias
from tcpnc_udp.aio.relayed.caller import CallingEndpoint
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config

__all__ = ["AnyProtocol", "connect", "probe"]


async def connect(
    protocol_factory: Callable[[], AnyProtocol],
    host: str | None,
    port: int | str | None,
    *,
    config: Config,
    family: int = 0,
    local_addr: LocalAddress = None,
    options: Mapping[int, bytes] | None = None,
    vias_may_be_absent: bool = False,
) -> tuple[Transport, AnyProtocol]:
    """`vias_may_be_absent` is for a caller that checked them when it started: a link may since have been unplugged."""
    if not vias_may_be_absent:
        check_vias(config)
    if config.relay is None:
        return await direct.connect(
            protocol_factory,
            *_required(host, port),
            config=config,
            family=family,
            local_addr=local_addr,
            options=options,
        )
    endpoint = CallingEndpoint(config, family, local_addr)
    try:
        connection = await endpoint.reach(options or {})
        protocol = protocol_factory()
        transport = endpoint.attach(connection)
    finally:
        endpoint.release()
    transport.start_or_abort(protocol)
    return transport, protocol


async def probe(
    host: str | None,
    port: int | str | None,
    *,
    config: Config,
    family: int = 0,
    local_addr: LocalAddress = None,
    options: Mapping[int, bytes] | None = None,
) -> tuple[Any, ...]:
    """Return the address that answers a handshake. Nothing is sent after it, so the server accepts no connection."""
    check_vias(config)
    if config.relay is None:
        return await direct.probe(
            *_required(host, port), config=config, family=family, local_addr=local_addr, options=options
        )
    endpoint = CallingEndpoint(config, family, local_addr)
    try:
        return (await endpoint.reach(options or {})).route.peer
    finally:
        endpoint.release()


def _required(host: str | None, port: int | str | None) -> tuple[str, int | str]:
    if port is None:
        raise TypeError("a host and a port are needed, unless config.relay is set")
    return host or "", port

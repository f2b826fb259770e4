"""The near end's side of the meeting: from an offer to a UDP connection that works in both directions."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeVar

from tcpnc_udp.aio import client
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.remote.channels import printable
from tcpnc_udp.remote.far import handshake_options
from tcpnc_udp.remote.messages import Offer, Request
from tcpnc_udp.remote.target import Target

T = TypeVar("T")

HEAD_START = 0.3  # seconds for the host's name, which a roaming client can look up again

# Makes a connection's protocol, and a way to wait for the far end's first word, which gives what the caller is to use.
Factory = Callable[[], tuple[asyncio.Protocol, Callable[[], Awaitable[T]]]]


async def connect(
    target: Target, request: Request, offer: Offer, factory: Factory[T], seconds: float | None = None
) -> tuple[Transport, T]:
    """The name is right behind port forwarding, and the address that sshd saw may be right behind a jump host.

    `seconds` limits the whole, in addition to the settings' limit on each step.
    """
    if offer.obstacle or not (offer.port or request.config.relay):
        raise OSError(f"{target.host} cannot use UDP: {printable(offer.obstacle or 'it names no port')}")
    config = replace(request.config, key=offer.key)
    if (interface := target.setting("bindinterface")) and not config.via:
        config = replace(config, via=[interface])
    hosts = [None] if config.relay else dict.fromkeys(filter(None, [target.host, offer.address]))
    attempts = [
        asyncio.create_task(_dial(target, config, host, offer, factory, index * HEAD_START))
        for index, host in enumerate(hosts)
    ]
    failure, chosen = "no answer", None
    try:
        for attempt in asyncio.as_completed(attempts, timeout=seconds):
            try:
                return (chosen := await attempt)
            except (OSError, UnicodeError) as error:
                failure = str(error) or failure
    finally:
        for task in attempts:
            task.cancel()
        for outcome in await asyncio.gather(*attempts, return_exceptions=True):
            if isinstance(outcome, tuple) and outcome is not chosen:  # it got through at the same moment
                outcome[0].abort()
    if config.relay:
        raise OSError(f"cannot reach {target.host} through the relay {config.relay} ({failure})")
    ports = f"{request.ports[0]}-{request.ports[-1]}"
    raise OSError(
        f"UDP does not get through to {target.host} port {offer.port}; "
        f"open UDP ports {ports} there, or choose others with --udp-ports"
    )


async def _dial(
    target: Target, config: Config, host: str | None, offer: Offer, factory: Factory[T], delay: float
) -> tuple[Transport, T]:
    await asyncio.sleep(delay)
    source = None if config.via else target.setting("bindaddress")
    protocol, first_word = factory()
    transport, _ = await client.connect(
        lambda: protocol,
        host,
        offer.port,
        config=config,
        family=target.family,
        local_addr=(source, 0) if source else None,
        options=handshake_options(offer.version),
    )
    with contextlib.ExitStack() as undo:
        undo.callback(transport.abort)
        async with asyncio.timeout(config.connect_timeout):  # some firewalls pass only the first few datagrams
            result = await first_word()
        undo.pop_all()
    return transport, result

"""From a command line to a far end that is ready: the login, and then the UDP connection."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

from tcpnc_udp.aio import client
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.remote.errors import Unavailable
from tcpnc_udp.remote.login import Login
from tcpnc_udp.remote.messages import Offer, Request
from tcpnc_udp.remote.streams import Streams
from tcpnc_udp.remote.target import Target

HEAD_START = 1.0  # seconds for the host's name, which a roaming client can look up again


@contextlib.asynccontextmanager
async def reach(
    target: Target, request: Request, remote_command: str, show: Callable[[bytes], None]
) -> AsyncIterator[Streams]:
    """Unavailable is raised only before the block. The far end starts its work when the block opens the streams."""
    async with Login(target, remote_command, show) as login:
        offer = await login.start(request)
        failure = asyncio.create_task(login.far_end_failed())
        try:
            streams = await _connect(target, request, offer, failure)
            failure.add_done_callback(lambda _: None if failure.cancelled() else streams.fail(failure.result()))
            try:
                yield streams
            finally:
                streams.transport.abort()  # nothing of ours is still wanted: the near end always has the last word
        finally:
            failure.cancel()
            await asyncio.wait([failure])


async def _connect(target: Target, request: Request, offer: Offer, failure: asyncio.Task[OSError]) -> Streams:
    """The name is right behind port forwarding, and the address that sshd saw may be right behind a jump host."""
    config = replace(request.config, key=offer.key)
    if (interface := target.settings.get("bindinterface")) and not config.via:
        config = replace(config, via=[interface])
    hosts = dict.fromkeys(filter(None, [target.host, offer.address]))
    attempts = {
        asyncio.create_task(_dial(target, config, host, offer.port, index * HEAD_START))
        for index, host in enumerate(hosts)
    }
    try:
        while attempts and not failure.done():
            await asyncio.wait([*attempts, failure], return_when=asyncio.FIRST_COMPLETED)
            for attempt in [attempt for attempt in attempts if attempt.done()]:
                attempts.remove(attempt)
                if streams := attempt.result():
                    return streams
    finally:
        for attempt in attempts:
            attempt.cancel()
    if failure.done():
        raise Unavailable(str(failure.result()))
    ports = f"{request.ports[0]}-{request.ports[-1]}"
    raise Unavailable(
        f"UDP does not get through to {target.host} port {offer.port}; "
        f"open UDP ports {ports} there, or choose others with --udp-ports"
    )


async def _dial(target: Target, config: Config, host: str, port: int, delay: float) -> Streams | None:
    await asyncio.sleep(delay)
    source = None if config.via else target.settings.get("bindaddress")
    with contextlib.suppress(OSError, UnicodeError), contextlib.ExitStack() as undo:
        transport, streams = await client.connect(
            lambda: Streams(config, near=True),
            host,
            port,
            config=config,
            family=target.family,
            local_addr=(source, 0) if source else None,
            options=introduce("ssh"),
        )
        undo.callback(transport.abort)
        async with asyncio.timeout(config.connect_timeout):  # some firewalls pass only the first few datagrams
            await streams.opened()
        undo.pop_all()
        return streams
    return None

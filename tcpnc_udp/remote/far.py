"""The far end's side of the meeting: one UDP port or a place at the relay, under a key of its own."""

import asyncio
import errno
import os
import random
from collections.abc import Callable, Mapping
from dataclasses import replace

from tcpnc_udp.aio.server import Server, listen
from tcpnc_udp.config import Config
from tcpnc_udp.config.settings import KEY_BYTES
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.protocol.stream.multiplexer import TWO_WAY_VERSION
from tcpnc_udp.remote.messages import Offer, Request
from tcpnc_udp.remote.sshd import sshd_address
from tcpnc_udp.wire.handshake import OPTION_TUNNEL

SLACK = 20.0  # seconds beyond the client's own patience, since the offer may be slow to reach it


def patience(config: Config) -> float:
    """Seconds from the offer until the client must have said that the work may start."""
    return 2 * config.connect_timeout + SLACK


def handshake_options(version: int) -> Mapping[int, bytes]:
    """Of both ends, for that version of the exchange."""
    return introduce("ssh") | ({OPTION_TUNNEL: bytes([TWO_WAY_VERSION])} if version >= 2 else {})


async def open_door(request: Request, version: int, factory: Callable[[], asyncio.Protocol]) -> tuple[Server, Offer]:
    key, sshd = os.urandom(KEY_BYTES), sshd_address()
    config, options = replace(request.config, key=key), handshake_options(version)
    address = os.fsdecode(sshd.name) if sshd else None
    if config.relay is not None:
        return await listen(factory, None, None, config=config, options=options), Offer(None, key, address, version)
    # In random order, so that a new run seldom meets what a firewall remembers of the last.
    for port in random.sample(ports := request.ports, len(ports)):
        try:
            return await listen(factory, None, port, config=config, options=options), Offer(port, key, address, version)
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise
    raise OSError(f"no UDP port from {ports[0]} to {ports[-1]} is free; choose others with --udp-ports")

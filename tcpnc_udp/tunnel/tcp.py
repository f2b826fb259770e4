"""What the tunnel does to TCP connections beyond asyncio's transport methods."""

import asyncio
import logging
import os
import socket
import struct
from contextlib import suppress

from tcpnc_udp.aio.addresses import join_host_port

logger = logging.getLogger("tcpnc_udp.tunnel")


def guard(transport: asyncio.Transport) -> None:
    """Make any end but `close` a reset, even the death of this process, so that a cut stream never looks whole."""
    _reset_on_close(transport, True)


def close(transport: asyncio.Transport) -> None:
    _reset_on_close(transport, False)
    transport.close()


def reset(transport: asyncio.Transport) -> None:
    _reset_on_close(transport, True)
    transport.abort()


def _reset_on_close(transport: asyncio.Transport, enabled: bool) -> None:
    if (sock := transport.get_extra_info("socket")) is not None:
        with suppress(OSError, ValueError):  # it may be closed already
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", enabled, 0))


def half_close(transport: asyncio.Transport) -> bool:
    """Return False if the connection has failed."""
    if transport.is_closing():
        return False
    try:
        transport.write_eof()
    except OSError:
        return False
    return True


async def connect_target(protocol: asyncio.Protocol, target: tuple[str, int], timeout: float) -> None:
    """Connect `protocol` to the target, or log why not and give it `connection_lost`."""
    try:
        async with asyncio.timeout(timeout):
            await asyncio.get_running_loop().create_connection(lambda: protocol, *target)
    except (OSError, ValueError) as error:
        logger.warning("cannot connect to TCP %s: %s", join_host_port(*target), reason(error))
        protocol.connection_lost(error)


def reason(error: Exception) -> str:
    """The system's words for the error, without the address that asyncio adds."""
    if isinstance(error, socket.gaierror):
        return str(error.strerror)
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return str(error) or "no answer"

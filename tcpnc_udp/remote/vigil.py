"""Telling a dead peer from a sleeping one, once the login has ended without a word.

ICMP's "port unreachable" is not authenticated, and firewalls send it too. So it is believed only if the peer fell
silent just as the login ended, as it does when both are killed, and if try after try gets it.
"""

import asyncio
import contextlib
import socket
import time
from collections.abc import Coroutine
from typing import Any, NamedTuple

from tcpnc_udp.aio.links.interfaces import bind_to_interface
from tcpnc_udp.aio.sockets.udp import local_address
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.remote.processes import forever

TICK = 0.5  # seconds. Counted in ticks, a silence leaves out the time for which this process was stopped
JUST_BEFORE = 12  # ticks; an idle peer is heard every 2 s, and some of that is lost
TRIES, REFUSALS = 14, 4


class _Ending(NamedTuple):
    silent_ticks: int  # just before it
    explained: bool  # there has been an outage, a sleep or a move, any of which breaks a TCP connection


async def until_dead(transport: Transport, login: Coroutine[Any, Any, None], *, ends_with_login: bool = False) -> None:
    """Returns only if the peer is dead. `login` returns when the login ends, and what it raises is raised.

    With `ends_with_login`, an end that the network does not explain was the user's wish, and raises an error.
    """
    ending = await _watch(transport, login)
    if ends_with_login and not ending.explained:
        raise ConnectionAbortedError("ssh's shared connection has been closed")
    if ending.silent_ticks <= JUST_BEFORE and transport.connection.config.relay is None:
        await asyncio.sleep(TICK + 2 * transport.statistics().rtt)  # for what it sent before it died
        if not await transport.answers() and await _refuses(transport.connection.route):
            return
    await forever()


async def _watch(transport: Transport, login: Coroutine[Any, Any, None]) -> _Ending:
    ending, ticks, received, explained = asyncio.create_task(login), 0, -1, False
    route, heard_at = transport.connection.route, time.time()  # this clock goes on during a sleep
    try:
        while not ending.done():
            await asyncio.wait([ending], timeout=TICK)
            explained |= time.time() - heard_at > JUST_BEFORE * TICK or transport.connection.route != route
            before, received = received, transport.statistics().wire_bytes_received
            ticks, heard_at = (ticks + 1, heard_at) if received == before else (0, time.time())
    finally:
        ending.cancel()
    ending.result()
    return _Ending(ticks, explained)


async def _refuses(route: Route) -> bool:
    refusals = 0
    with contextlib.suppress(OSError), _twin(route) as probe:
        for _ in range(TRIES):
            try:
                probe.send(b"\0")
                await asyncio.sleep(TICK)
                probe.recv(1)
            except BlockingIOError:
                continue
            except ConnectionRefusedError:
                await asyncio.sleep(TICK)
                if (refusals := refusals + 1) == REFUSALS:
                    return True
            else:
                break  # something is there
    return False


def _twin(route: Route) -> socket.socket:
    """Only a connected socket hears of ICMP errors. It has the route's own port, the only one that a NAT lets in."""
    udp = route.local.udp
    twin = socket.socket(udp.family, socket.SOCK_DGRAM)
    try:
        for sock in udp.raw, twin:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        if udp.interface:
            bind_to_interface(twin, udp.interface)
        twin.setblocking(False)
        twin.bind(local_address(route))
        twin.connect(route.peer)
    except OSError:
        twin.close()
        raise
    finally:
        for sock in udp.raw, twin:  # or any user of this machine could take the port
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, False)
    return twin

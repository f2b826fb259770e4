"""Datagrams that are for one link's socket, but arrive by another interface.

Linux answers ARP for all its addresses on every interface, so two on one network get each other's replies. A socket
that is bound to an interface does not hear those. A second one, with the same address and no interface, hears them.
"""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress

from tcpnc_udp.aio.links.obstacles import CROSSED_REPLIES
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.aio.sockets.udp import LINUX, Batches, Local, UdpSocket
from tcpnc_udp.protocol.route import Route

WORTH_A_WARNING = 256 << 10  # bytes

logger = logging.getLogger("tcpnc_udp")


class Strays:
    def __init__(self, take: Callable[[Batches], None]) -> None:
        self._take, self._loop = take, asyncio.get_running_loop()
        self._catchers: dict[UdpSocket, UdpSocket] = {}
        self._bytes: dict[str, int] = {}  # by the name of the link

    def catch_for(self, udp: UdpSocket) -> None:
        if not (LINUX and udp.interface):
            return
        # The port is shared only for this moment, or any user of the machine could take it too.
        udp.raw.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        with suppress(OSError):  # the link then works as long as its replies come straight
            one_family = not Address(udp.family, udp.address).is_mapped
            catcher = self._catchers[udp] = UdpSocket(udp.family, udp.address, one_family=one_family, sharing=True)
            self._loop.add_reader(catcher.raw.fileno(), self.read, udp)
        udp.raw.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, False)

    def release(self, udp: UdpSocket) -> None:
        if catcher := self._catchers.pop(udp, None):
            self._loop.remove_reader(catcher.raw.fileno())
            catcher.close()

    def read(self, udp: UdpSocket) -> None:
        if udp not in self._catchers or not (batches := self._catchers[udp].receive()):
            return
        before = self._bytes.get(udp.name, 0)
        self._bytes[udp.name] = before + sum(len(datagram) for batch in batches.values() for datagram in batch)
        if before < WORTH_A_WARNING <= self._bytes[udp.name]:
            logger.warning("%s", CROSSED_REPLIES.format(name=udp.name))
        self._take({Route(route.peer, Local(udp)): datagrams for route, datagrams in batches.items()})

"""The UDP service behind `serve --udp`, and the socket that each flow has towards it."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress

from tcpnc_udp.aio.sockets.addresses import Address, join_host_port, resolve
from tcpnc_udp.aio.sockets.messages import RareWarning, explain
from tcpnc_udp.aio.sockets.udp import BUFFER_BYTES, READ_BUDGET, RECEIVE_SIZE
from tcpnc_udp.tunnel.udp.outlet import Outlet
from tcpnc_udp.tunnel.udp.service import logger
from tcpnc_udp.wire.datagrams import MAX_SIZE

LOOK_UP_PAUSE = 1.0  # seconds between two look-ups of the name, while the service cannot be reached


class Target:
    """A name such as localhost has several addresses, and the service may listen on only one."""

    def __init__(self, host: str, port: int) -> None:
        self.addresses: list[Address] = []  # the first is the one to try
        self._host, self._port = host, port
        self._in_doubt = asyncio.Event()
        self._warn = RareWarning(logger)

    async def look_up(self) -> None:
        try:
            found = await resolve(self._host, self._port, socket.AF_UNSPEC)
        except (OSError, ValueError) as error:
            self.complain(error)
        else:
            self.addresses = sorted(found, key=lambda address: address not in self.addresses[:1])

    async def follow_name(self) -> None:
        """A service that starts later, or again, may have a new address."""
        while True:
            await self._in_doubt.wait()
            await asyncio.sleep(LOOK_UP_PAUSE)
            self._in_doubt.clear()
            await self.look_up()

    def pass_over(self, address: Address) -> None:
        if self.addresses[:1] == [address]:
            self.addresses = [*self.addresses[1:], address]

    def complain(self, error: Exception) -> None:
        self._in_doubt.set()
        self._warn("cannot reach UDP %s: %s", join_host_port(self._host, self._port), explain(error))


class FlowSocket:
    """It is connected, so the kernel lets only the service's answers in, and tells when nothing listens there.

    An error ends uvloop's reader of a socket, so each error closes this one, and the next datagram opens another.
    """

    def __init__(self, target: Target, on_answer: Callable[[bytes], None]) -> None:
        self.outlet = Outlet(self._send_all)
        self._target, self._on_answer = target, on_answer
        self._loop = asyncio.get_running_loop()
        self._socket: socket.socket | None = None
        self._address: Address | None = None

    def close(self) -> None:
        self.outlet.close()
        self._disconnect()

    def _send_all(self, datagrams: list[bytes]) -> None:
        for data in datagrams:
            self._send(data)

    def _send(self, data: bytes) -> None:
        addresses, failure = self._target.addresses, None
        for _ in addresses:
            try:
                sock = self._socket or self._open()
                sock.send(data)
                # This machine refuses at once, so the same datagram can still go to the next address.
                if len(addresses) > 1 and (code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)):
                    raise OSError(code, "refused")
            except BlockingIOError:
                return
            except OSError as error:
                self._fail()
                failure = error
            else:
                return
        if failure:
            self._target.complain(failure)

    def _disconnect(self) -> None:
        if sock := self._socket:
            self._socket = None
            self._loop.remove_reader(sock.fileno())
            sock.close()

    def _open(self) -> socket.socket:
        address = self._address = self._target.addresses[0]
        sock = self._socket = socket.socket(address.family, socket.SOCK_DGRAM)
        sock.setblocking(False)
        self._loop.add_reader(sock.fileno(), self._read, sock)
        for option in socket.SO_RCVBUF, socket.SO_SNDBUF:
            with suppress(OSError):  # Linux caps a size that is too large; the BSDs refuse it
                sock.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES // 2)
        sock.connect(address.sockaddr)
        return sock

    def _read(self, sock: socket.socket) -> None:
        try:
            for _ in range(READ_BUDGET):
                if len(data := sock.recv(RECEIVE_SIZE)) <= MAX_SIZE:
                    self._on_answer(data)
        except BlockingIOError:
            pass
        except OSError as error:
            self._fail()
            self._target.complain(error)

    def _fail(self) -> None:
        self._disconnect()
        if self._address:
            self._target.pass_over(self._address)

"""The near end of a UDP tunnel: each local source is a flow, and a connection with `serve` is kept up for them."""

import asyncio
import socket
from collections import deque
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from tcpnc_udp.aio.client import connect
from tcpnc_udp.aio.links.vias import check_vias
from tcpnc_udp.aio.sockets.addresses import join_host_port, resolve
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.sockets.ports import bind_on_one_port
from tcpnc_udp.aio.sockets.udp import IPV6_MTU_DISCOVER, UdpSocket
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.datagram import DatagramSession, datagram_options
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.tunnel.service import Service
from tcpnc_udp.tunnel.udp.outlet import Outlet
from tcpnc_udp.tunnel.udp.service import UdpService, logger
from tcpnc_udp.tunnel.udp.table import FlowTable
from tcpnc_udp.wire.datagrams import MAX_FLOW, MAX_SIZE

EARLY = 256  # datagrams that may wait for a connection; the oldest give way
REDIAL_PAUSE = 0.5  # seconds from one try to the next, at least
PMTUDISC_WANT = 1  # Linux's default


class _LocalSocket(UdpSocket):
    """It carries other programs' datagrams, which may be larger than the local network's packets."""

    def _forbid_fragments(self, one_family: bool) -> bool:
        return False

    def _set_linux_options(self, listening: bool) -> None:
        super()._set_linux_options(listening)
        self._try_option(socket.IPPROTO_IPV6, IPV6_MTU_DISCOVER, PMTUDISC_WANT)


class _Flow(NamedTuple):
    source: Route
    outlet: Outlet


class UdpForward(UdpService):
    def __init__(self, remote: tuple[str, int], config: Config, family: int) -> None:
        super().__init__(config)
        self._remote, self._family = remote, family
        self._options = datagram_options(config) | introduce("forward")
        self._sockets: list[UdpSocket] = []
        self._numbers: dict[Route, int] = {}
        self._flows = FlowTable(self._forget)
        self._latest_number = 0
        self._session: DatagramSession | None = None
        self._session_lost = asyncio.Event()
        self._early: deque[tuple[int, bytes, float]] = deque(maxlen=EARLY)
        self._warn_of_dial, self._warn_of_size = RareWarning(logger), RareWarning(logger)

    async def start(self, host: str | None, port: int) -> None:
        check_vias(self._config)
        addresses = await resolve(host, port, socket.AF_UNSPEC, passive=True)
        self._sockets = bind_on_one_port(addresses, lambda at: _LocalSocket(*at, listening=True), "UDP")
        for udp in self._sockets:
            asyncio.get_running_loop().add_reader(udp.raw.fileno(), self._read, udp)
        self._spawn(self._keep_connected())
        self._spawn(self._keep_house())

    @property
    def sockets(self) -> tuple[Any, ...]:
        return tuple(udp.raw for udp in self._sockets)

    def close(self) -> None:
        self._flows.clear()
        while self._sockets:
            udp = self._sockets.pop()
            asyncio.get_running_loop().remove_reader(udp.raw.fileno())
            udp.close()
        super().close()

    def _read(self, udp: UdpSocket) -> None:
        now, session = monotonic(), self._session
        for source, datagrams in udp.receive().items():
            number = self._number_of(source, now)
            for data in datagrams:
                if len(data) > MAX_SIZE:  # IPv6 allows a few bytes more
                    self._warn_of_size("dropped a datagram of %d bytes; the limit is %d", len(data), MAX_SIZE)
                elif session:
                    session.send(number, data, now)
                else:
                    self._early.append((number, data, now))

    def _number_of(self, source: Route, now: float) -> int:
        if (number := self._numbers.get(source)) is not None:
            self._flows.use(number, now)
            return number
        number = self._numbers[source] = self._latest_number = (self._latest_number + 1) & MAX_FLOW
        self._flows.add(number, _Flow(source, Outlet(partial(source.local.udp.send, source))), now)
        return number

    def _forget(self, flow: _Flow) -> None:
        del self._numbers[flow.source]
        flow.outlet.close()

    def _on_datagrams(self, session: DatagramSession, datagrams: list[tuple[int, bytes]]) -> None:
        now = monotonic()
        for number, run in groupby(datagrams, itemgetter(0)):
            if flow := self._flows.use(number, now):
                flow.outlet.put([data for _, data in run])

    def _expire(self, now: float) -> None:
        self._flows.expire(now)

    def _on_open(self, session: DatagramSession) -> None:
        super()._on_open(session)
        self._session = session
        self._session_lost.clear()
        while self._early:  # they keep their times, so the stale ones stop at the door
            session.send(*self._early.popleft())

    def _on_lost(self, session: DatagramSession, error: Exception | None) -> None:
        super()._on_lost(session, error)
        self._session = None
        self._session_lost.set()

    async def _keep_connected(self) -> None:
        while True:
            began_at = monotonic()
            try:
                await connect(
                    self._new_session,
                    *self._remote,
                    config=self._config,
                    family=self._family,
                    options=self._options,
                    vias_may_be_absent=True,
                )
            except (OSError, ValueError) as error:
                self._warn_of_dial("no tunnel to %s: %s", join_host_port(*self._remote), error)
            else:
                await self._session_lost.wait()
            await asyncio.sleep(began_at + REDIAL_PAUSE - monotonic())


async def start_udp_forward(
    host: str | None, port: int, *, remote: tuple[str, int], config: Config | None = None, family: int = 0
) -> Service:
    """Listen on a UDP port, and carry its datagrams to the `serve --udp` at `remote`, which is dialled in `family`."""
    service = UdpForward(remote, config or Config(), family)
    await service.start(host, port)
    return service

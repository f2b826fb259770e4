"""The far end of a UDP tunnel: each flow gets a socket of its own towards one service."""

from functools import partial
from itertools import groupby
from operator import itemgetter

from tcpnc_udp.aio.server import listen
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.datagram import DatagramSession, datagram_options
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.services import SERVE_UDP, introduce
from tcpnc_udp.tunnel.service import ServerService, Service
from tcpnc_udp.tunnel.udp.service import UdpService
from tcpnc_udp.tunnel.udp.table import FlowTable
from tcpnc_udp.tunnel.udp.target import FlowSocket, Target


class UdpServe(UdpService, ServerService):
    def __init__(self, target: tuple[str, int], config: Config) -> None:
        super().__init__(config)
        self._target = Target(*target)
        self._flows: dict[DatagramSession, FlowTable[FlowSocket]] = {}

    async def start(self, host: str | None, port: int, family: int) -> None:
        options = datagram_options(self._config) | introduce(SERVE_UDP)
        await self._target.look_up()
        self._server = await listen(self._new_session, host, port, config=self._config, family=family, options=options)
        self._spawn(self._target.follow_name())
        self._spawn(self._keep_house())

    def _on_open(self, session: DatagramSession) -> None:
        super()._on_open(session)
        self._flows[session] = FlowTable(FlowSocket.close)

    def _on_lost(self, session: DatagramSession, error: Exception | None) -> None:
        super()._on_lost(session, error)
        self._flows.pop(session).clear()

    def _on_datagrams(self, session: DatagramSession, datagrams: list[tuple[int, bytes]]) -> None:
        flows, now = self._flows[session], monotonic()
        for number, run in groupby(datagrams, itemgetter(0)):
            if (flow := flows.use(number, now)) is None:
                flow = FlowSocket(self._target, partial(self._answer, session, number))
                flows.add(number, flow, now)
            flow.outlet.put([data for _, data in run])

    def _answer(self, session: DatagramSession, number: int, data: bytes) -> None:
        now = monotonic()
        self._flows[session].use(number, now)
        session.send(number, data, now)

    def _expire(self, now: float) -> None:
        for flows in self._flows.values():
            flows.expire(now)


async def start_udp_serve(
    host: str | None, port: int, *, target: tuple[str, int], config: Config | None = None, family: int = 0
) -> Service:
    """Listen on a UDP port, in `family`, and pass the datagrams that tunnels bring to `target`."""
    service = UdpServe(target, config or Config())
    await service.start(host, port, family)
    return service

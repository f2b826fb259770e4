"""Listening on a UDP port of this machine."""

from collections.abc import Iterable, Mapping

from tcpnc_udp.aio.listening.acceptor import Acceptor, ProtocolFactory
from tcpnc_udp.aio.sockets.addresses import resolve
from tcpnc_udp.aio.sockets.endpoint import Endpoint, unfragmented
from tcpnc_udp.aio.sockets.ports import bind_on_one_port
from tcpnc_udp.aio.sockets.udp import Batches, UdpSocket
from tcpnc_udp.config import Config
from tcpnc_udp.config.paths import one_spelling
from tcpnc_udp.protocol.route import Route


class ListeningEndpoint(Endpoint):
    """One for all of a server's sockets, since the paths of a connection may come to any of them."""

    def __init__(
        self, sockets: list[UdpSocket], protocol_factory: ProtocolFactory, config: Config, options: Mapping[int, bytes]
    ) -> None:
        super().__init__(config)
        self._config = config
        self._acceptor = Acceptor(self, protocol_factory, unfragmented(config, sockets), options)
        for udp in sockets:
            self.add(udp)

    def _link_name(self, route: Route) -> str:
        name = one_spelling(route.peer[0]) if self._config.emulate_via else ""
        return name if name in self._config.emulate_via else ""

    def _take(self, batches: Batches) -> None:
        self._acceptor.take(batches)


async def bind(host: str | Iterable[str] | None, port: int | str, family: int) -> list[UdpSocket]:
    hosts = [host] if host is None or isinstance(host, str) else list(host)
    if not hosts:
        raise ValueError("no host to listen on")
    addresses = [address for name in hosts for address in await resolve(name, port, family, passive=True)]
    return bind_on_one_port(list(dict.fromkeys(addresses)), lambda at: UdpSocket(*at, listening=True), "UDP")

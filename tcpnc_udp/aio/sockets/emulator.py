"""The emulated links in front of an endpoint's sockets."""

from collections.abc import Callable, Iterable

from tcpnc_udp.aio.sockets.udp import send
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.timer import Timer
from tcpnc_udp.config import Config
from tcpnc_udp.config.settings import emulation_for
from tcpnc_udp.emulation.link import IPV4_UDP_HEADERS, IPV6_UDP_HEADERS, Link
from tcpnc_udp.emulation.wrapper import EmulatedSender
from tcpnc_udp.protocol.route import Route, Transmit


class Emulator:
    """One link for each name that `name_of` gives. It outlasts the sockets, as a real one does."""

    def __init__(self, config: Config, name_of: Callable[[Route], str], on_empty: Callable[[], None]) -> None:
        self._config, self._name_of, self._on_empty = config, name_of, on_empty
        self._links: dict[str, EmulatedSender[Route]] = {}
        self._timer = Timer(self._flush)

    @property
    def empty(self) -> bool:
        return all(link.deadline() is None for link in self._links.values())

    def send(self, transmits: Iterable[Transmit]) -> None:
        now = monotonic()
        for route, datagrams in transmits:
            if (link := self._link(route)) is None:
                send(route, datagrams)
            else:
                link.send(route, datagrams, now)
        self._flush()

    def close(self) -> None:
        self._timer.close()

    def _link(self, route: Route) -> EmulatedSender[Route] | None:
        name = self._name_of(route)
        if name not in self._links and (emulation := emulation_for(self._config, name or None)) is not None:
            overhead = IPV6_UDP_HEADERS if ":" in route.peer[0] else IPV4_UDP_HEADERS
            self._links[name] = EmulatedSender(Link(emulation, overhead=overhead), send)
        return self._links.get(name)

    def _flush(self) -> None:
        for link in self._links.values():
            link.flush(monotonic())
        if deadlines := [deadline for link in self._links.values() if (deadline := link.deadline()) is not None]:
            self._timer.at(min(deadlines))
        else:
            self._on_empty()

"""Tells the user what keeps each link from the peer, once for each time that it starts to."""

import logging
from collections.abc import Sequence

from tcpnc_udp.aio.links.obstacles import Obstacle
from tcpnc_udp.aio.links.vias import Vias
from tcpnc_udp.aio.sockets.addresses import Address

logger = logging.getLogger("tcpnc_udp")


class Advice:
    def __init__(self, vias: Vias, remotes: Sequence[Address]) -> None:
        self._vias = vias
        self._seen: dict[str, Obstacle] = vias.obstacles(remotes)
        self._told: dict[str, Obstacle] = {}
        self._tell(self._seen)

    @property
    def causes(self) -> list[str]:
        """Those that may explain why nothing connects."""
        news = [found.message for found in self._seen.values() if not found.ordinary]
        return news or [found.message for found in self._seen.values()]

    def explains(self, name: str) -> bool:
        return name in self._seen

    def review(self, remotes: Sequence[Address]) -> None:
        """An obstacle counts when it is seen twice, since an interface that comes up passes through several."""
        before, self._seen = self._seen, self._vias.obstacles(remotes)
        self._tell({name: found for name, found in self._seen.items() if before.get(name) == found})

    def _tell(self, lasting: dict[str, Obstacle]) -> None:
        for name, found in lasting.items():
            if self._told.get(name) != found:
                logger.log(logging.INFO if found.ordinary else logging.WARNING, "%s", found.message)
        self._told = lasting

"""A running relay: its port, its legs, and the memory that they may hold."""

import asyncio
import logging
from dataclasses import replace
from functools import partial

from tcpnc_udp.aio.relayed import leg as legs
from tcpnc_udp.aio.relayed.leg import Leg, Refused
from tcpnc_udp.aio.server import listen
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.config import Config
from tcpnc_udp.config.relays import RelayAddress
from tcpnc_udp.relay.switchboard import Switchboard
from tcpnc_udp.tunnel.service import ServerService, Service
from tcpnc_udp.wire.handshake import OPTION_RELAY
from tcpnc_udp.wire.relay import Kind, Message

MAX_MEMORY = 1 << 30  # bytes of data in passage
AUDIT_INTERVAL = 0.5  # seconds between counts of it

logger = logging.getLogger("tcpnc_udp.relay")


class Relay(ServerService):
    def __init__(self, config: Config, next_relay: RelayAddress | None, max_memory: int) -> None:
        super().__init__(replace(config, relay=None))
        self._max_memory = max_memory
        self._legs: set[Leg] = set()
        self._switchboard = Switchboard(partial(self._dial_next, next_relay) if next_relay else None)
        self._warn = RareWarning(logger)

    async def start(self, host: str | None, port: int, family: int) -> None:
        self._server = await listen(
            lambda: Leg(self._admit), host, port, config=self._config, family=family, options=legs.OPTIONS
        )
        self._spawn(self._keep_within_memory())

    def _admit(self, leg: Leg) -> None:
        self._keep(leg)
        leg.when_lost.append(lambda: logger.info("%s has left%s", leg, f": {leg.error}" if leg.error else ""))
        self._spawn(self._attend(leg))

    async def _dial_next(self, address: RelayAddress) -> Leg:
        leg = await legs.dial(address, replace(self._config, key=self._config.relay_key or self._config.key))
        self._keep(leg)
        return leg

    def _keep(self, leg: Leg) -> None:
        self._track(leg.transport)
        self._legs.add(leg)
        leg.when_lost.append(lambda: self._legs.discard(leg))

    async def _attend(self, leg: Leg) -> None:
        try:
            if not leg.transport.peer_options.get(OPTION_RELAY):
                raise ConnectionError("it took this relay for a listener")
            await self._switchboard.serve(leg, await asyncio.wait_for(leg.receive(), self._config.connect_timeout))
        except Refused as refusal:
            logger.info("refused %s: %s", leg, refusal)
            leg.send(Message.with_code(Kind.REFUSED, refusal.code))
            leg.transport.close()
        except OSError as error:
            if not leg.lost.is_set():
                logger.info("dropped %s: %s", leg, str(error) or "it asked for nothing")
                leg.transport.abort()

    async def _keep_within_memory(self) -> None:
        """The legs that hold most go first. Their ends call again, and so lose only time."""
        while True:
            await asyncio.sleep(AUDIT_INTERVAL)
            held = {leg: leg.bytes_held for leg in self._legs}
            excess = sum(held.values()) - self._max_memory
            for leg in sorted(held, key=held.__getitem__, reverse=True) if excess > 0 else ():
                self._warn("over --max-memory, so dropped %s, which held %d bytes", leg, held[leg])
                leg.transport.abort()
                if (excess := excess - held[leg]) <= 0:
                    break


async def start_relay(
    host: str | None,
    port: int,
    *,
    config: Config | None = None,
    family: int = 0,
    next_relay: RelayAddress | None = None,
    max_memory: int = MAX_MEMORY,
) -> Service:
    """`config.key` is this relay's. `config.relay_key` is the next one's, where that differs."""
    relay = Relay(config or Config(), next_relay, max_memory)
    await relay.start(host, port, family)
    return relay

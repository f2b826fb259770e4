"""The listening end: holds a name at the relay as it would a port, and answers each call on a leg of its own."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress

from tcpnc_udp.aio.listening.acceptor import Acceptor, ProtocolFactory
from tcpnc_udp.aio.relayed.endpoint import RETRY, RelayedEndpoint
from tcpnc_udp.aio.relayed.leg import Leg
from tcpnc_udp.aio.sockets.messages import RareWarning
from tcpnc_udp.aio.sockets.udp import Batches
from tcpnc_udp.config import Config
from tcpnc_udp.wire.relay import Kind, Message

MAX_ANSWERING = 256  # calls at once that are not joined yet

logger = logging.getLogger("tcpnc_udp")


class WaitingEndpoint(RelayedEndpoint):
    """It keeps the name after `release` for as long as it has a connection, whose caller may have to call again."""

    def __init__(
        self, protocol_factory: ProtocolFactory, config: Config, family: int, options: Mapping[int, bytes]
    ) -> None:
        super().__init__(config, family)
        self._acceptor = Acceptor(self, protocol_factory, self.config, options)
        self._warn = RareWarning(logger)
        self._waiting_leg: Leg | None = None

    async def start(self) -> None:
        self._spawn(self._hold_name(await self._claim_name()))

    async def _claim_name(self) -> Leg:
        leg = self._waiting_leg = await self._dial()
        try:
            leg.send(self.rendezvous.claim(leg.token))
            await leg.expect(Kind.LISTENING)
        except BaseException:
            leg.transport.abort()
            raise
        return leg

    async def _hold_name(self, leg: Leg) -> None:
        while True:
            try:
                await self._answer_calls(leg)
            except OSError as error:
                leg.transport.abort()
                self._warn("lost the relay at %s, and will keep trying: %s", self.relay, error)
            leg = await self._reclaim_name()
            logger.info("listening at the relay %s again", self.relay)

    async def _reclaim_name(self) -> Leg:
        while True:
            await asyncio.sleep(RETRY)
            try:
                return await self._claim_name()
            except OSError as error:
                self._warn("cannot listen at the relay %s: %s", self.relay, error)

    async def _answer_calls(self, leg: Leg) -> None:
        while True:
            ticket = (await leg.expect(Kind.RING)).body
            # A connection may briefly have two circuits, and a caller beyond the limit should be told of it.
            if len(self._tasks) <= MAX_ANSWERING and len(self.circuits) <= 2 * self.config.max_connections:
                self._spawn(self._answer(ticket))

    async def _answer(self, ticket: bytes) -> None:
        with suppress(OSError):  # the caller learns of it from its timeout
            leg = await self._dial()
            try:
                leg.send(Message(Kind.ANSWER, ticket))
                await asyncio.wait_for(leg.expect(Kind.JOINED), self.config.connect_timeout)
            except BaseException:
                leg.transport.abort()
                raise
            self._open_circuit(leg)

    def _take(self, batches: Batches) -> None:
        self._acceptor.take(batches)

    def _flush(self) -> bool:
        if self._waiting_leg:
            self._waiting_leg.transport.abort()
        return super()._flush()

"""The dialling end: calls the listener through the relay, and calls again whenever that way has ended."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from tcpnc_udp.aio.dialing.direct import LocalAddress
from tcpnc_udp.aio.dialing.endpoint import Handshake
from tcpnc_udp.aio.relayed.circuit import Circuit
from tcpnc_udp.aio.relayed.endpoint import RETRY, RelayedEndpoint
from tcpnc_udp.aio.relayed.leg import Leg
from tcpnc_udp.aio.sockets.udp import Batches
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.connection import Connection
from tcpnc_udp.protocol.dialer import Dialer, Joiner
from tcpnc_udp.protocol.route import ANY_WAY
from tcpnc_udp.wire.relay import Call, Delay, Kind

_DELAYS: dict[int, str] = {
    Delay.NO_LISTENER: "nobody with this key and name listens at the relay",
    Delay.RINGING: "the listener at the relay does not answer",
    Delay.NEXT_RELAY_DOWN: "nobody with this key and name listens at the relay, and the next relay does not answer",
}

logger = logging.getLogger("tcpnc_udp")


class CallingEndpoint(RelayedEndpoint):
    def __init__(self, config: Config, family: int, local_addr: LocalAddress) -> None:
        super().__init__(config, family, local_addr)
        self._delay: int = Delay.RINGING
        self._take_answer: Callable[[bytes], None] | None = None  # while a handshake is under way

    async def reach(self, options: Mapping[int, bytes]) -> Connection:
        """The listener accepts the connection only once it is attached."""
        timeout = self.config.connect_timeout
        leg = await self._dial()
        try:
            async with asyncio.timeout(timeout):
                while True:
                    with suppress(ConnectionResetError):  # the relay or the listener may be restarting
                        circuit = await self._call(leg)
                        dialer = Dialer(self.config, circuit.route, monotonic(), options=options)
                        connection: Connection = await self._shake_hands(dialer, circuit)
                        return connection
                    await asyncio.sleep(RETRY)
                    leg = await self._dial()
        except TimeoutError:
            raise TimeoutError(f"after {timeout:g} s, {_DELAYS.get(self._delay, _DELAYS[Delay.RINGING])}") from None

    def attach(self, connection: Connection) -> Transport:
        transport = super().attach(connection)
        self._spawn(self._stay_in_touch(transport))
        return transport

    async def _call(self, leg: Leg) -> Circuit:
        try:
            leg.send(Call(self.rendezvous.name).message())
            while (message := await leg.receive()).kind != Kind.JOINED:
                if message.kind == Kind.WAITING:
                    self._delay = message.code
        except BaseException:
            leg.transport.abort()
            raise
        self._delay = Delay.RINGING
        return self._open_circuit(leg)

    async def _shake_hands(self, handshake: Handshake, circuit: Circuit) -> Any:
        """One try is enough, since a circuit loses nothing."""
        results: list[Any] = []
        over = asyncio.Event()

        def take_answer(datagram: bytes) -> None:
            if not over.is_set() and ((result := handshake.receive(datagram, monotonic())) or handshake.error):
                results.append(result)
                over.set()

        circuit.leg.when_lost.append(over.set)
        self._take_answer = take_answer
        try:
            self.send(handshake.poll_transmit(monotonic()))
            if not circuit.leg.lost.is_set():
                await over.wait()
            if handshake.error or not results:
                raise handshake.error or ConnectionResetError("the way through the relay has ended")
        except BaseException:
            circuit.close()
            raise
        finally:
            self._take_answer = None
        return results[0]

    async def _stay_in_touch(self, transport: Transport) -> None:
        """Until the connection ends, which its own idle timeout sees to. Each new circuit joins it as a path."""
        connection = transport.connection
        while True:
            await connection.route.local.leg.lost.wait()
            await asyncio.sleep(RETRY)
            logger.debug("calling the peer again through the relay at %s", self.relay)
            with suppress(OSError):
                async with asyncio.timeout(2 * self.config.connect_timeout):
                    circuit = await self._call(await self._dial())
                    connection.doubt_paths(monotonic())
                    await self._shake_hands(Joiner(connection, ANY_WAY, circuit.route, monotonic()), circuit)
                transport.wake()
                logger.info("reached the peer again through the relay at %s", self.relay)

    def _take(self, batches: Batches) -> None:
        now = monotonic()
        for route, datagrams in batches.items():
            if self._take_answer:
                for datagram in datagrams:
                    self._take_answer(datagram)
            for connection, transport in list(self.transports.items()):
                connection.receive(datagrams, route, now)
                transport.on_arrival(now)

"""What a caller and a listener have in common: legs in place of sockets."""

import asyncio
from collections.abc import Coroutine, Iterable
from dataclasses import replace
from typing import Any

from tcpnc_udp.aio.dialing.direct import LocalAddress
from tcpnc_udp.aio.relayed import leg as legs
from tcpnc_udp.aio.relayed.circuit import Circuit, RelayedTransport
from tcpnc_udp.aio.relayed.leg import Leg
from tcpnc_udp.aio.sockets.endpoint import Endpoint
from tcpnc_udp.config import Config
from tcpnc_udp.config.relays import parse_relay
from tcpnc_udp.errors import ConfigError
from tcpnc_udp.protocol.route import Route, Transmit
from tcpnc_udp.wire.relay import Rendezvous

RETRY = 0.5  # seconds before a leg that has ended is dialled again
# An idle leg is pinged four times in this, which keeps a NAT's mapping and finds a restarted relay within seconds.
LEG_TIMEOUT = 16.0


def end_to_end(config: Config) -> Config:
    """The settings of the connection between the two ends. Those that concern links and loss go to the legs."""
    if config.key is None:
        raise ConfigError("the two ends find each other at a relay by their key, so give both the same --key-file")
    return replace(config, mode="adaptive", redundancy=None, max_rate=None, emulate=None, emulate_via={})


class RelayedEndpoint(Endpoint):
    transport_class = RelayedTransport

    def __init__(self, config: Config, family: int, local_addr: LocalAddress = None) -> None:
        self.config = end_to_end(config)
        assert config.key is not None
        super().__init__(self.config)
        self.relay = parse_relay(config.relay)
        self.rendezvous = Rendezvous(config.key, self.relay.name)
        self.circuits: set[Circuit] = set()
        self._leg_config = replace(config, key=config.relay_key, idle_timeout=min(config.idle_timeout, LEG_TIMEOUT))
        self._family, self._local_addr = family, local_addr
        self._tasks: set[asyncio.Task[None]] = set()

    def send(self, transmits: Iterable[Transmit]) -> None:
        for route, datagrams in transmits:
            route.local.send(datagrams)

    async def _dial(self) -> Leg:
        try:
            leg = await legs.dial(self.relay, self._leg_config, self._family, self._local_addr)
        except TimeoutError as error:
            advice = "" if self._leg_config.key else " (give it with --relay-key-file)"
            raise TimeoutError(f"from the relay, {error}{advice}") from None
        leg.transport.outlast_shutdown()  # we close it, once the connection inside has had its last word
        return leg

    def _open_circuit(self, leg: Leg) -> Circuit:
        circuit = Circuit(leg, self._on_datagrams)
        if not leg.lost.is_set():
            self.circuits.add(circuit)
            leg.when_lost.append(lambda: self._forget(circuit))
        return circuit

    def _on_datagrams(self, route: Route, datagrams: list[bytes]) -> None:
        self._take({route: datagrams})

    def _forget(self, circuit: Circuit) -> None:
        self.circuits.discard(circuit)
        self._close_if_unused()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _flush(self) -> bool:
        for task in self._tasks:
            task.cancel()
        for circuit in self.circuits:
            circuit.close()
        return not self.circuits

    def _close(self) -> None:
        for circuit in list(self.circuits):
            circuit.leg.transport.abort()
        super()._close()

"""Relays and their clients, in this process and on loopback."""

import asyncio
from contextlib import asynccontextmanager

import tcpnc_udp
from tcpnc_udp import Config
from tcpnc_udp.aio.relayed import leg as legs
from tcpnc_udp.config.relays import RelayAddress
from tcpnc_udp.relay import start_relay
from tests.aio.support import HOST, echo, port_of

KEY, OTHER_KEY, RELAY_KEY = (bytes([n]) * 32 for n in (1, 2, 3))


@asynccontextmanager
async def relaying(port=0, *, next_port=None, config=None, **limits):
    onward = next_port and RelayAddress(HOST, next_port)
    async with await start_relay(HOST, port, config=config, next_relay=onward, **limits) as relay:
        relay.port = port_of(relay)
        yield relay


def through(relay, name="", **settings):
    return Config(**{"relay": f"{HOST}:{relay.port}/{name}", "key": KEY} | settings)


@asynccontextmanager
async def listening(config, handler=echo):
    server = await tcpnc_udp.start_server(handler, config=config)
    try:
        yield server
    finally:
        server.close()
        server.abort_clients()


async def bare_leg(relay):
    """A client that says only what a test has it say."""
    return await legs.dial(RelayAddress(HOST, relay.port), Config())


def silence(endpoint):
    """As if its process had been killed: nothing more leaves, not even a goodbye."""
    endpoint.send = lambda transmits: None


async def greeting(config):
    reader, writer = await tcpnc_udp.open_connection(config=config)
    try:
        return await reader.readline()
    finally:
        writer.transport.abort()


def greeter(line):
    async def greet(reader, writer):
        writer.write(line)
        await asyncio.gather(reader.read(), return_exceptions=True)
        writer.close()

    return greet

import asyncio
import socket

import pytest

import tcpnc_udp
from tcpnc_udp import Config
from tests.aio.support import exchange, payload, until
from tests.cli.conftest import free_port
from tests.relay.support import OTHER_KEY, RELAY_KEY, greeter, greeting, listening, relaying, through


async def test_a_call_passes_along_a_chain_whose_keys_differ():
    async with (
        relaying(config=Config(key=OTHER_KEY)) as last,
        relaying(next_port=last.port, config=Config(key=RELAY_KEY, relay_key=OTHER_KEY)) as middle,
        relaying(next_port=middle.port, config=Config(key=RELAY_KEY)) as first,
        listening(through(last, relay_key=OTHER_KEY)),
    ):
        reader, writer = await tcpnc_udp.open_connection(config=through(first, relay_key=RELAY_KEY))
        assert await exchange(reader, writer, payload(500_000)) == payload(500_000)
        await until(lambda: not (first.statistics() or middle.statistics()))


@pytest.mark.parametrize("place", [0, 1])
async def test_a_waiting_call_meets_a_listener_that_comes_later_to_any_relay(place):
    async with relaying() as last, relaying(next_port=last.port) as first:
        call = asyncio.create_task(greeting(through(first)))
        await until(last.statistics)
        async with listening(through([first, last][place]), greeter(b"here\n")):
            assert await call == b"here\n"
        await until(lambda: not (first.statistics() or last.statistics()))


async def test_a_loop_is_refused():
    port = free_port(socket.SOCK_DGRAM)
    async with relaying(next_port=port) as one, relaying(port, next_port=one.port) as other:
        with pytest.raises(ConnectionRefusedError, match="loop"):
            await greeting(through(one))
        await until(lambda: not (one.statistics() or other.statistics()))


async def test_a_next_relay_that_is_down_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        async with relaying(next_port=silent.getsockname()[1], config=Config(connect_timeout=0.3)) as relay:
            with pytest.raises(TimeoutError, match="the next relay does not answer"):
                await greeting(through(relay, connect_timeout=1.5))

"""Relays and ends that vanish, stall or cheat."""

import asyncio
import time

import pytest

import tcpnc_udp
from tcpnc_udp import Config
from tcpnc_udp.relay import switchboard
from tests.aio.support import exchange, fill, payload, ping, until
from tests.relay.support import greeter, greeting, listening, relaying, silence, through


def kill_relay(relay):
    silence(relay._server._endpoint)
    relay.close()


def kill_listener(server):
    endpoint = server._endpoint
    for leg in endpoint._waiting_leg, *(circuit.leg for circuit in endpoint.circuits):
        silence(leg.transport._network)
    server.close()
    server.abort_clients()


async def test_a_connection_outlives_its_relay():
    data = payload(2_000_000)
    async with relaying() as relay, listening(through(relay)):
        reader, writer = await tcpnc_udp.open_connection(config=through(relay))
        writer.write(data)
        start = await reader.readexactly(100_000)
        relay.close()
        await relay.wait_closed()
        async with relaying(relay.port):
            assert start + await exchange(reader, writer, b"") == data


@pytest.mark.slow
async def test_a_listener_is_back_within_ten_seconds_of_a_killed_relays_restart():
    async with relaying() as relay, listening(through(relay), greeter(b"back\n")):
        kill_relay(relay)
        await relay.wait_closed()
        async with relaying(relay.port):
            began = time.monotonic()
            assert await greeting(through(relay)) == b"back\n"
            assert time.monotonic() - began < 10


async def test_both_ends_fail_if_the_relay_stays_away():
    failure = asyncio.Future()

    async def read(reader, writer):
        writer.write(b"ping\n")
        failure.set_result((await asyncio.gather(reader.read(), return_exceptions=True))[0])

    async with relaying() as relay, listening(config := through(relay, idle_timeout=1), read):
        reader, _ = await tcpnc_udp.open_connection(config=config)
        await reader.readline()
        kill_relay(relay)
        with pytest.raises(TimeoutError):
            await reader.read()
        assert isinstance(await failure, TimeoutError)


async def test_a_restarted_listener_gets_its_name_back_and_its_old_callers_are_told():
    async with relaying() as relay:
        async with listening(through(relay)) as server:
            reader, writer = await tcpnc_udp.open_connection(config=through(relay))
            await ping(reader, writer)
            kill_listener(server)
        async with listening(through(relay), greeter(b"new\n")):
            assert await greeting(through(relay)) == b"new\n"
            with pytest.raises(ConnectionResetError, match="restarted"):
                await reader.read()


async def test_a_reader_that_stalls_stops_the_sender_and_costs_the_relay_nothing():
    go, data = asyncio.Event(), []

    async def read_late(reader, writer):
        await go.wait()
        data.append(await reader.read())
        writer.close()

    async with relaying() as relay, listening(through(relay, max_window=1 << 20), read_late):
        reader, writer = await tcpnc_udp.open_connection(config=through(relay))
        written = await fill(writer, limit=32 << 20)
        await until(lambda: sum(leg.bytes_held for leg in relay._legs) < 10_000)
        go.set()
        await exchange(reader, writer, b"")
        assert data == [bytes(written)]


async def test_a_relay_over_its_memory_drops_the_leg_that_holds_most(caplog):
    async with relaying(max_memory=100_000, config=Config(max_rate=80_000)) as relay, listening(through(relay)):
        greedy = (await tcpnc_udp.open_connection(config=through(relay)))[1].transport
        greedy.connection.route.local.send([bytes(1000)] * 1000)  # heedless of any window
        await greedy.connection.route.local.leg.lost.wait()
        assert "over --max-memory" in caplog.text
        await ping(*(pair := await tcpnc_udp.open_connection(config=through(relay))))
        for transport in greedy, pair[1].transport:
            transport.abort()


@pytest.fixture
def meddling(monkeypatch):
    """What passes a relay goes through the function that a test puts here."""
    meddlers = [lambda items: items]

    class Meddler(switchboard.GaugedWriter):
        def write(self, data):
            super().write(meddlers[-1](data))

    monkeypatch.setattr(switchboard, "GaugedWriter", Meddler)
    return meddlers


async def test_a_relay_sees_only_ciphertext_and_cannot_change_it(meddling):
    seen, data = [], b"a secret. " * 20_000

    def spoil_some(items):
        seen.append(items)
        return items[:-1] + bytes([items[-1] ^ 1]) if len(seen) % 5 == 4 else items

    meddling.append(spoil_some)
    async with relaying() as relay, listening(through(relay)):
        assert await exchange(*await tcpnc_udp.open_connection(config=through(relay)), data) == data
    assert sum(map(len, seen)) > 2 * len(data) and b"secret" not in b"".join(seen)


async def test_a_relay_that_swallows_data_cannot_confirm_it(meddling):
    async with relaying() as relay, listening(config := through(relay, idle_timeout=1)):
        reader, writer = await tcpnc_udp.open_connection(config=config)
        await ping(reader, writer)
        meddling.append(lambda items: b"")
        writer.write(b"last words")
        writer.close()
        with pytest.raises(TimeoutError):
            await writer.wait_closed()

"""Whole streams through the API, over loopback sockets and emulated links."""

import asyncio
from dataclasses import replace
from itertools import product, starmap

import pytest

import tcpnc_udp
from tcpnc_udp import Config, Emulation
from tests.aio.support import HOST, connected, echo, exchange, needs_ipv6, payload, serving
from tests.marks import slow

MODES = ["adaptive", "paper"]
# Sizes near a full packet, at the datagram size that a connection starts with, and then near the largest.
SMALL_SIZES = [0, 1, 2, *range(1150, 1204, 3), *range(1420, 1476, 5)]


def bad_link(mode, loss, seed):
    faults = {"jitter": 0.002, "duplicate": 0.02, "corrupt": 0.02} if loss else {}
    return Config(mode=mode, connect_timeout=50, emulate=Emulation(loss=loss, seed=seed, **faults))


async def both_ways(size, mode, loss):
    outbound, inbound = payload(size, 1), payload(size, 2)
    async with connected(bad_link(mode, loss, 2 * size), bad_link(mode, loss, 2 * size + 1)) as (near, far):
        received = await asyncio.gather(exchange(*near, outbound), exchange(*far, inbound))
    assert received == [inbound, outbound], f"{size} bytes in {mode} mode at loss {loss}"


async def test_small_streams_in_both_directions():
    # These mostly wait for timeouts, so they all run at once.
    await asyncio.gather(*starmap(both_ways, product(SMALL_SIZES, MODES, [0, 0.2, 0.5])))


@pytest.mark.parametrize("loss", [0, 0.2, *slow(0.05, 0.5)])
@pytest.mark.parametrize("mode", MODES)
async def test_megabytes_in_both_directions(mode, loss):
    await both_ways(3_000_001, mode, loss)


@pytest.mark.usefixtures("both_loops", "portable_sockets")
async def test_without_linuxs_socket_options():
    await both_ways(2_000_000, "adaptive", 0.1)


@pytest.mark.parametrize("host", ["localhost", pytest.param("::1", marks=needs_ipv6)])
async def test_names_and_ipv6(host):
    data = payload(300_000)
    async with serving(echo, host) as port:
        assert await exchange(*await tcpnc_udp.open_connection(host, port), data) == data


async def test_many_connections_on_one_socket():
    async def client(port, number):
        data = payload(5000, number)
        assert await exchange(*await tcpnc_udp.open_connection(HOST, port), data) == data

    async with serving(echo, config=Config(emulate=Emulation(loss=0.05, seed=1))) as port:
        await asyncio.gather(*(client(port, number) for number in range(200)))


async def test_statistics_are_live_and_outlast_the_connection():
    config = Config(emulate=Emulation(loss=0.1, delay=0.01, seed=1))
    async with connected(config, replace(config, emulate=Emulation(delay=0.01))) as (near, far):
        before = near[1].get_extra_info("statistics")
        await asyncio.gather(exchange(*near, bytes(300_000)), exchange(*far, b"ok"))
        after = near[1].get_extra_info("statistics")
    assert isinstance(after, tcpnc_udp.Statistics)
    assert (before.bytes_acknowledged, after.bytes_acknowledged, after.bytes_delivered) == (0, 300_000, 2)
    assert after.base_rtt >= 0.02 and after.repairs_sent > 0


async def test_small_writes_of_one_pass_share_a_packet():
    async with connected() as ((_, writer), (far_reader, _)):
        for _ in range(100):
            writer.write(b"x")
        await far_reader.readexactly(100)
        assert writer.get_extra_info("statistics").packets_sent == 1

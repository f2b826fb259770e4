"""When a peer whose port is closed counts as dead, over real sockets and with time sped up."""

import asyncio
import socket
from types import SimpleNamespace

import pytest

from tcpnc_udp.aio.sockets.udp import Local, UdpSocket
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.route import Route
from tcpnc_udp.remote import vigil


@pytest.fixture
def judge(monkeypatch):
    """Whether the verdict is death, for a login that ends after so many ticks of silence."""
    monkeypatch.setattr(vigil, "TICK", 0.002)
    udp = UdpSocket(socket.AF_INET, ("127.0.0.1", 0))

    async def is_dead(*, silence=0, port_closed=True, answers=False):
        samples, acquitted = asyncio.Queue(), asyncio.Event()

        def statistics():
            samples.put_nowait(None)
            return SimpleNamespace(wire_bytes_received=0, rtt=0)

        async def login():
            for _ in range(silence):
                await samples.get()

        async def answer():
            return answers

        async def acquit():
            acquitted.set()

        monkeypatch.setattr(vigil, "forever", acquit)
        with socket.socket(type=socket.SOCK_DGRAM) as peer:
            peer.bind(("127.0.0.1", 0))
            connection = SimpleNamespace(config=Config(), route=Route(peer.getsockname(), Local(udp)))
            if port_closed:
                peer.close()
            await vigil.until_dead(
                SimpleNamespace(connection=connection, statistics=statistics, answers=answer), login()
            )
        assert not udp.raw.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)
        return not acquitted.is_set()

    yield is_dead
    udp.close()


async def test_a_peer_that_went_with_the_login_is_dead(judge):
    assert await judge()


async def test_a_stopped_peer_keeps_its_port(judge):
    assert not await judge(port_closed=False)


async def test_a_peer_that_answers_lives_whatever_icmp_says(judge):
    assert not await judge(answers=True)


async def test_a_peer_that_fell_silent_long_before_may_be_asleep_behind_a_firewall(judge):
    assert not await judge(silence=vigil.JUST_BEFORE + 3)

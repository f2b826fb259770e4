"""create_datagram_endpoint, over real sockets."""

import asyncio
import random
import sys
from pathlib import Path

import pytest

import tcpnc_udp
from tcpnc_udp import Config, create_datagram_endpoint, parse_emulation
from tcpnc_udp.tunnel.udp import start_udp_forward, start_udp_serve
from tests.relay.support import relaying, through

HERE = ("127.0.0.1", 0)
PATIENT = Config(latency=20)


class Recorder(asyncio.DatagramProtocol):
    def __init__(self):
        self.arrivals, self.errors = asyncio.Queue(), asyncio.Queue()
        self.lost = asyncio.get_running_loop().create_future()

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, addr):
        self.arrivals.put_nowait((data, addr))

    def error_received(self, exc):
        self.errors.put_nowait(exc)

    def connection_lost(self, exc):
        self.lost.set_result(exc)

    async def next(self):
        return (await self.arrivals.get())[0]

    async def finish(self):
        self.transport.close()
        return await self.lost


class Echo(Recorder):
    def datagram_received(self, data, addr):
        super().datagram_received(data, addr)
        self.transport.sendto(data, addr)


async def listening(protocol=Echo, config=None):
    transport, server = await create_datagram_endpoint(protocol, local_addr=HERE, config=config)
    return server, transport.get_extra_info("sockname")


async def dialled(address, config=PATIENT):
    return (await create_datagram_endpoint(Recorder, remote_addr=address, config=config))[1]


async def test_each_client_gets_its_own_answers_over_a_lossy_link():
    link = parse_emulation("loss=10%,delay=1ms,seed=1")
    server, address = await listening(config=Config(emulate=link))
    clients = [await dialled(address, Config(latency=20, emulate=link)) for _ in range(2)]
    sent = {client: [random.randbytes(size) for size in (0, 1, 1452, 65507, 5)] for client in clients}
    for client in clients:
        for data in sent[client]:
            client.transport.sendto(bytearray(data))
    for client in clients:
        assert [await client.next() for _ in range(5)] == sent[client]
    figures = server.transport.get_extra_info("statistics")
    assert [(each.datagrams.delivered, each.datagrams.latency) for each in figures.values()] == [(5, 20)] * 2
    assert {port for _, port in figures} == {client.transport.get_extra_info("sockname")[1] for client in clients}
    assert await server.finish() is None
    assert [await client.lost for client in clients] == [None, None]


async def test_close_delivers_what_was_sent_and_abort_is_reported_without_ending_the_server():
    server, address = await listening(Recorder)
    polite, rude = await dialled(address), await dialled(address)
    polite.transport.sendto(b"goodbye")
    assert await polite.finish() is None
    assert await server.next() == b"goodbye"
    polite.transport.sendto(b"too late")
    rude.transport.sendto(b"hello")
    _, sender = await server.arrivals.get()
    rude.transport.abort()
    assert isinstance(await server.errors.get(), ConnectionResetError)
    server.transport.sendto(b"to one that has gone", sender)
    assert not server.transport.is_closing()
    await server.finish()


async def test_the_flows_of_a_forward_are_different_senders():
    server, address = await listening()
    async with await start_udp_forward(*HERE, remote=address, config=PATIENT) as forward:
        loop, door = asyncio.get_running_loop(), forward.sockets[0].getsockname()
        programs = [(await loop.create_datagram_endpoint(Recorder, remote_addr=door))[1] for _ in range(2)]
        for number, program in enumerate(programs):
            program.transport.sendto(b"%d" % number)
        assert [await program.next() for program in programs] == [b"0", b"1"]
        assert len({(await server.arrivals.get())[1] for _ in programs}) == 2
        for program in programs:
            await program.finish()
    await server.finish()


async def test_peers_that_come_through_one_relay_are_told_apart():
    async with relaying() as relay:
        config = through(relay, latency=20)
        transport, server = await create_datagram_endpoint(Echo, config=config, listen=True)
        clients = [(await create_datagram_endpoint(Recorder, config=config))[1] for _ in range(2)]
        for number, client in enumerate(clients):
            client.transport.sendto(b"%d" % number)
        assert [await client.next() for client in clients] == [b"0", b"1"]
        senders = {(await server.arrivals.get())[1] for _ in clients}
        assert len(senders) == 2
        assert senders == transport.get_extra_info("statistics").keys()
        with pytest.raises(ValueError, match="not the address of one peer"):
            transport.sendto(b"to which?", tuple(senders.pop()))
        for end in *clients, server:
            await end.finish()


async def test_a_tunnel_through_a_relay():
    loop = asyncio.get_running_loop()
    transport, service = await loop.create_datagram_endpoint(Echo, local_addr=HERE)
    async with relaying() as relay:
        config, target = through(relay, latency=20), transport.get_extra_info("sockname")
        async with (
            await start_udp_serve(None, 0, target=target, config=config),
            await start_udp_forward(*HERE, remote=("127.0.0.1", relay.port), config=config) as forward,
        ):
            _, program = await loop.create_datagram_endpoint(Recorder, remote_addr=forward.sockets[0].getsockname())
            program.transport.sendto(data := random.randbytes(5000))
            assert await program.next() == data
            await program.finish()
    await service.finish()


async def test_mistakes_get_clear_errors():
    server, address = await listening()
    client = await dialled(address)
    with pytest.raises(ValueError, match="at most 65507"):
        client.transport.sendto(bytes(65508))
    with pytest.raises(TypeError, match="bytes-like"):
        client.transport.sendto("text")
    for transport, stranger in (server.transport, None), (client.transport, ("127.0.0.1", 1)):
        with pytest.raises(ValueError, match="not the address of one peer"):
            transport.sendto(b"", stranger)
    with pytest.raises(ValueError, match="give local_addr"):
        await create_datagram_endpoint(Recorder)
    with pytest.raises(tcpnc_udp.ConfigError, match="streams only"):
        await dialled(address, Config(mode="paper"))
    client.transport.sendto(b"still works", address)
    assert await client.next() == b"still works"
    await client.finish()
    await server.finish()


async def test_streams_and_datagrams_do_not_mix():
    async with await tcpnc_udp.start_server(lambda *_: None, *HERE) as streams:
        with pytest.raises(ConnectionRefusedError, match="takes no datagrams"):
            await dialled(streams.sockets[0].getsockname())
    server, address = await listening()
    reader, writer = await tcpnc_udp.open_connection(*address)
    with pytest.raises(ConnectionResetError, match="another service"):
        await reader.read()
    writer.close()
    await server.finish()


@pytest.mark.slow
def test_the_example(spawn):
    output = spawn(sys.executable, Path(__file__).parents[2] / "examples/datagram_echo.py").succeeds()
    assert int(output.split()[0]) > 80

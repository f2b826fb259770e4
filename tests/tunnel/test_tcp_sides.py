"""What `serve` and `forward` do with their TCP sockets: resets, keep-alive, names and descriptors."""

import asyncio
import contextlib
import errno
import os
import resource
import socket
from contextlib import asynccontextmanager, suppress

import pytest

from tcpnc_udp import Config, Emulation
from tcpnc_udp.aio.client import connect
from tcpnc_udp.tunnel import splice, start_forward, start_serve, tcp
from tests.aio.support import HOST, echo, needs_linux, payload, ping, port_of, resolve_to, serving, until

pytestmark = [needs_linux, pytest.mark.usefixtures("both_loops")]

ANSWER = payload(50_000)
LOSSY = Config(emulate=Emulation(loss=0.1, delay=0.003))


class Peer(asyncio.Protocol):
    """Unlike a StreamReader, it keeps what came before a failure."""

    def __init__(self):
        self.data, self.ended = bytearray(), False
        self.lost = asyncio.get_running_loop().create_future()

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.data += data

    def eof_received(self):
        self.ended = True
        return True

    def connection_lost(self, exc):
        self.lost.set_result(exc)


@asynccontextmanager
async def tunnel(config=None):
    """Yield both ends, and a function that gives the service's next socket. The test's own sockets block."""
    with socket.create_server((HOST, 0)) as listening, contextlib.ExitStack() as sockets:
        listening.settimeout(30)

        async def accept():
            sock = sockets.enter_context((await asyncio.to_thread(listening.accept))[0])
            sock.settimeout(30)
            return sock

        async with (
            await start_serve(HOST, 0, target=listening.getsockname(), config=config) as serve,
            await start_forward(HOST, 0, remote=(HOST, port_of(serve)), config=config) as forward,
        ):
            yield serve, forward, accept


@asynccontextmanager
async def pair(first, config=None):
    """Yield the sockets of a client and its service, with `first` first, and the two ends that they talk to."""
    async with tunnel(config) as (serve, forward, accept):
        with socket.create_connection((HOST, port_of(forward)), 30) as client:
            service = await accept()
            yield (client, service, forward, serve) if first == "client" else (service, client, serve, forward)


def reset(sock):
    tcp.reset_on_close(sock, True)
    sock.close()


def read_to_the_end(sock):
    data = b""
    try:
        while piece := sock.recv(1 << 16):
            data += piece
    except ConnectionResetError:
        return data, "reset"
    return data, "end"


async def send_and_reset(sock, data):
    await asyncio.to_thread(sock.sendall, data)
    await until(lambda: not tcp.unacknowledged(sock))
    reset(sock)


def tcp_half(end):
    [only] = end._splices
    return only.tcp


@pytest.mark.parametrize("first", ["client", "service"])
async def test_what_came_before_a_reset_is_delivered_and_does_not_look_whole(first):
    async with pair(first, LOSSY) as (one, other, *ends):
        other.sendall(b"a request that is never read")
        await asyncio.to_thread(one.recv, 1)
        one.sendall(ANSWER)
        one.close()  # with data unread, this is a reset
        assert await asyncio.to_thread(read_to_the_end, other) == (ANSWER, "reset")
        await until(lambda: not any(end._splices for end in ends))


@pytest.mark.parametrize("first", ["client", "service"])
async def test_a_reset_waits_for_a_reader_that_is_far_behind(first):
    data = payload(300_000)
    async with pair(first) as (one, other, _, far_end):
        await until(lambda: not tcp_half(far_end).awaited)
        tcp_half(far_end)._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        await send_and_reset(one, data)
        await asyncio.sleep(0.1)
        assert await asyncio.to_thread(read_to_the_end, other) == (data, "reset")


async def test_a_reset_does_not_wait_for_ever(monkeypatch):
    monkeypatch.setattr(splice, "PATIENCE", 0.1)
    async with pair("service") as (service, _, *ends):
        await until(lambda: not tcp_half(ends[1]).awaited)
        tcp_half(ends[1])._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        await send_and_reset(service, payload(300_000))
        await until(lambda: not any(end._splices for end in ends))


@pytest.mark.parametrize("first", ["client", "service"])
@pytest.mark.parametrize("ending", ["reset", "end"])
async def test_an_answer_still_in_the_kernel_survives_the_failure_of_our_write(first, ending):
    async with pair(first) as (one, other, near_end, far_end):
        other.sendall(b"x")
        await asyncio.to_thread(one.recv, 1)
        tcp_half(near_end)._transport.pause_reading()
        one.sendall(ANSWER)
        reset(one) if ending == "reset" else one.close()
        while near_end._splices and not tcp_half(near_end).gone:
            other.sendall(b"more of the request")
            await asyncio.sleep(0.02)
        data, how = await asyncio.to_thread(read_to_the_end, other)
        assert (data, how) == (ANSWER, ending)
        await until(lambda: not near_end._splices and not far_end._splices)


async def test_a_client_that_sends_and_resets_before_the_tunnel_is_up_is_heard():
    async with tunnel(LOSSY) as (_, forward, accept):
        client = socket.create_connection((HOST, port_of(forward)))
        client.sendall(ANSWER)
        reset(client)
        assert await asyncio.to_thread(read_to_the_end, await accept()) == (ANSWER, "reset")


async def test_a_plain_client_gets_the_answer_before_the_services_reset():
    async with tunnel(LOSSY) as (serve, _, accept):
        transport, client = await connect(Peer, HOST, port_of(serve), config=LOSSY)
        transport.write(bytes(3 << 20))
        service = await accept()
        await asyncio.to_thread(service.recv, 1)
        await send_and_reset(service, ANSWER)
        assert isinstance(await client.lost, ConnectionResetError)
        assert client.data == ANSWER and not client.ended


async def test_a_slow_service_gets_what_a_plain_client_sent_before_its_reset():
    data = payload(16 << 20)
    async with tunnel() as (serve, _, accept):
        transport, _ = await connect(Peer, HOST, port_of(serve), config=Config())
        transport.write(data)
        service = await accept()
        await until(lambda: not tcp_half(serve).other._transport.is_reading())
        await asyncio.sleep(0.05)
        acknowledged = transport.statistics().bytes_acknowledged
        transport.abort()
        await until(lambda: not serve.statistics())
        received, how = await asyncio.to_thread(read_to_the_end, service)
        assert how == "reset" and len(received) >= acknowledged and data.startswith(received)


async def test_both_tcp_sides_have_keep_alive():
    async with pair("client") as (_, _, *ends):
        await until(lambda: not any(tcp_half(end).awaited for end in ends))
        for sock in (tcp_half(end)._socket for end in ends):
            assert sock.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 60


async def test_a_client_that_vanishes_after_its_fin_is_found(monkeypatch):
    monkeypatch.setattr(splice, "CHECK_INTERVAL", 0.05)
    async with pair("client") as (client, service, *ends):
        client.shutdown(socket.SHUT_WR)
        assert await asyncio.to_thread(read_to_the_end, service) == (b"", "end")
        reset(client)  # what a keep-alive probe would draw from a machine that has restarted
        await until(lambda: not any(end._splices for end in ends))


async def test_a_dead_address_of_the_service_delays_nothing(monkeypatch):
    async with serving(echo, api=asyncio) as port:
        # A full backlog drops SYNs, as a firewall does.
        with socket.create_server(("127.0.0.2", port), backlog=0) as dead, socket.create_connection(dead.getsockname()):
            resolve_to(monkeypatch, "127.0.0.2", HOST)
            async with await start_serve(HOST, 0, target=("both.test", port), config=Config(connect_timeout=99)) as end:
                transport, client = await connect(Peer, HOST, port_of(end), config=Config())
                transport.write(b"hello")
                await until(lambda: client.data == b"hello")


@contextlib.contextmanager
def no_descriptors_left():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/proc/self/fd"))) + 1, limits[1]))
    taken = []
    try:
        with suppress(OSError):
            while True:
                taken.append(os.open(os.devnull, os.O_RDONLY))
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        for descriptor in taken:
            os.close(descriptor)


async def test_at_the_descriptor_limit_forward_says_so_and_its_clients_wait(caplog):
    async with (
        serving(echo, api=asyncio) as port,
        await start_serve(HOST, 0, target=(HOST, port)) as serve,
        await start_forward(HOST, 0, remote=(HOST, port_of(serve))) as forward,
    ):
        client = socket.create_connection((HOST, port_of(forward)))
        with no_descriptors_left():
            await until(lambda: caplog.messages)
            await asyncio.sleep(0.25)
        [message] = caplog.messages
        assert os.strerror(errno.EMFILE) in message and "ulimit -n" in message
        reader, writer = await asyncio.open_connection(sock=client)
        await ping(reader, writer)
        writer.close()


async def test_at_the_descriptor_limit_serve_says_so(caplog):
    async with tunnel() as (serve, _, _):
        _, client = await connect(Peer, HOST, port_of(serve), config=Config())
        with no_descriptors_left():
            assert "service behind it is down" in str(await client.lost)
    assert "ulimit -n" in caplog.text

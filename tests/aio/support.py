"""Servers, relays and checks that the socket tests share."""

import asyncio
import os
import random
import socket
from contextlib import asynccontextmanager, suppress

import pytest

import tcpnc_udp

HOST = "127.0.0.1"


def _can_bind(family, host):
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sock:
        sock.bind((host, 0))
        return True
    return False


needs_ipv6 = pytest.mark.skipif(not _can_bind(socket.AF_INET6, "::1"), reason="no IPv6 loopback")
needs_linux = pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs Linux")


def payload(size, seed=0):
    return random.Random(seed).randbytes(size)


def port_of(server):
    return server.sockets[0].getsockname()[1]


def descriptors():
    return len(os.listdir("/proc/self/fd"))


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


async def echo(reader, writer):
    with suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
    writer.close()


async def exchange(reader, writer, data):
    """Send `data` and its end, and return all that comes back."""
    writer.write(data)
    writer.write_eof()
    received = await reader.read()
    writer.close()
    await writer.wait_closed()
    return received


async def ping(reader, writer):
    writer.write(b"ping\n")
    assert await reader.readline() == b"ping\n"


async def fill(writer, limit=256 << 20):
    """Write until `drain` stays blocked, and return how many bytes that took."""
    chunk = bytes(1 << 18)
    for written in range(len(chunk), limit, len(chunk)):
        writer.write(chunk)
        try:
            await asyncio.wait_for(writer.drain(), 0.25)
        except TimeoutError:
            return written
    raise AssertionError("drain() never blocked")


@asynccontextmanager
async def serving(handler, host=HOST, port=0, *, api=tcpnc_udp, **settings):
    """Yield the server's port. `api` may be asyncio itself."""
    server = await api.start_server(handler, host, port, **settings)
    try:
        yield port_of(server)
    finally:
        server.close()
        if api is tcpnc_udp:
            server.abort_clients()


@asynccontextmanager
async def accepting(**settings):
    """Yield a server's port and a queue of the (reader, writer) pairs that it accepts."""
    accepted = asyncio.Queue()
    async with serving(lambda *streams: accepted.put_nowait(streams), **settings) as port:
        yield port, accepted


@asynccontextmanager
async def connected(client=None, server=None, *, api=tcpnc_udp, relay=None):
    """Yield the (reader, writer) of both ends of a connection. `client` and `server` are their configs."""
    async with accepting(api=api, **({"config": server} if server else {})) as (port, accepted):
        port = relay.towards(port) if relay else port
        near = await api.open_connection(HOST, port, **({"config": client} if client else {}))
        far = await accepted.get()
        try:
            yield near, far
        finally:
            for _, writer in near, far:
                if not writer.is_closing():
                    writer.transport.abort()


def udp_socket(host=HOST, port=0):
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    sock.bind((host, port))
    sock.setblocking(False)
    return sock


def free_port():
    with udp_socket() as sock:
        return sock.getsockname()[1]


def resolve_to(monkeypatch, *hosts):
    async def getaddrinfo(name, port, **options):
        found = hosts if name.endswith(".test") else [name]
        return [entry for host in found for entry in socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", getaddrinfo)


class Relay:
    """A NAT between one client and a server. `passes(datagram, outbound)` decides what gets through."""

    def __init__(self):
        self.passes = lambda datagram, outbound: True
        self.passed = []  # (datagram, outbound)
        self._loop = asyncio.get_running_loop()
        self._client = self._server = None
        self._inside = self._open(HOST, outbound=True)
        self._outside = self._open(HOST, outbound=False)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._close(self._inside)
        self._close(self._outside)

    def towards(self, port):
        self._server = (HOST, port)
        return self._inside.getsockname()[1]

    def rebind(self, host=HOST):
        """Drop the mapping, and return the address that the server sees from now on."""
        old, self._outside = self._outside, self._open(host, outbound=False)
        self._close(old)
        return self._outside.getsockname()

    def inject(self, datagram, outbound):
        sock, address = (self._outside, self._server) if outbound else (self._inside, self._client)
        sock.sendto(datagram, address)

    def _open(self, host, outbound):
        sock = udp_socket(host)
        self._loop.add_reader(sock.fileno(), self._forward, sock, outbound)
        return sock

    def _close(self, sock):
        self._loop.remove_reader(sock.fileno())
        sock.close()

    def _forward(self, sock, outbound):
        with suppress(BlockingIOError):
            for _ in range(512):
                datagram, source = sock.recvfrom(65535)
                self._client = source if outbound else self._client
                if self.passes(datagram, outbound):
                    self.passed.append((datagram, outbound))
                    self.inject(datagram, outbound)

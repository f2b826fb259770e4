"""The server's side of SOCKS 4, 4a and 5 (RFC 1928), as far as ssh goes: CONNECT, with no authentication."""

import asyncio
import ipaddress
import socket

from tcpnc_udp.remote.places import Place

_CONNECT = 1
_NO_AUTHENTICATION = 0
_IPV4, _NAME, _IPV6 = 1, 3, 4
_MAX_TEXT = 255


async def negotiate(client: socket.socket) -> Place:
    """Where the client wants to go. As by ssh, it is told at once that it may, and a failure then resets it.

    Raises ValueError for what is not SOCKS. Not a byte beyond the request is read.
    """
    talk = _Talk(client)
    version = await talk.number(1)
    if version not in (4, 5):
        raise ValueError("not SOCKS")
    host, port = await (talk.version_4() if version == 4 else talk.version_5())
    if not host or b"/" in host:  # it must not pass for a path
        raise ValueError("not a host")
    return Place.decode(Place(host, port).encode())


class _Talk:
    def __init__(self, client: socket.socket) -> None:
        self._client, self._loop = client, asyncio.get_running_loop()

    async def version_4(self) -> tuple[bytes, int]:
        command, port, address = await self.number(1), await self.number(2), await self._read(4)
        await self._text()  # the user's name
        host = await self._text() if address[:3] == bytes(3) and address[3] else _written(address)
        if command != _CONNECT:
            raise ValueError("not CONNECT")
        await self._loop.sock_sendall(self._client, b"\0\x5a" + bytes(6))
        return host, port

    async def version_5(self) -> tuple[bytes, int]:
        if _NO_AUTHENTICATION not in await self._read(await self.number(1)):
            raise ValueError("it insists on authentication")
        await self._loop.sock_sendall(self._client, bytes([5, _NO_AUTHENTICATION]))
        version, command, _, kind = await self._read(4)
        if (version, command) != (5, _CONNECT) or kind not in (_IPV4, _NAME, _IPV6):
            raise ValueError("not CONNECT")
        if kind == _NAME:
            host = await self._read(await self.number(1))
        else:
            host = _written(await self._read(4 if kind == _IPV4 else 16))
        port = await self.number(2)
        await self._loop.sock_sendall(self._client, bytes([5, 0, 0, _IPV4]) + bytes(6))
        return host, port

    async def number(self, size: int) -> int:
        return int.from_bytes(await self._read(size))

    async def _text(self) -> bytes:
        text = b""
        while (byte := await self._read(1)) != b"\0":
            if len(text := text + byte) > _MAX_TEXT:
                raise ValueError("too long a name")
        return text

    async def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := await self._loop.sock_recv(self._client, size - len(data))):
                raise ValueError("the request ends early")
            data += more
        return data


def _written(address: bytes) -> bytes:
    return str(ipaddress.ip_address(address)).encode()

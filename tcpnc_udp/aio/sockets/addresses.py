"""Host names and ports to socket addresses."""

import asyncio
import socket
from itertools import chain, zip_longest
from typing import Any, NamedTuple


class Address(NamedTuple):
    family: int
    sockaddr: tuple[Any, ...]

    @classmethod
    def literal(cls, host: str, port: int = 0) -> "Address":
        family, *_, sockaddr = socket.getaddrinfo(host, port, 0, socket.SOCK_DGRAM, 0, socket.AI_NUMERICHOST)[0]
        return cls(family, sockaddr)

    @property
    def host(self) -> str:
        return str(self.sockaddr[0])

    @property
    def port(self) -> int:
        return int(self.sockaddr[1])

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("", "0.0.0.0", "::")

    @property
    def is_mapped(self) -> bool:
        """An IPv4 address in IPv6's form."""
        return self.host.startswith("::ffff:")

    def with_port(self, port: int) -> "Address":
        return Address(self.family, (self.sockaddr[0], port, *self.sockaddr[2:]))

    def __str__(self) -> str:
        return join_host_port(*self.sockaddr[:2])


class Target(NamedTuple):
    """The arguments of `resolve` for a server."""

    host: str
    port: int | str
    family: int


def join_host_port(host: str, port: int | str) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


async def resolve(host: str | None, port: int | str, family: int, *, passive: bool = False) -> list[Address]:
    """Distinct addresses in the resolver's order, but with the families taking turns (RFC 8305)."""
    # The resolver would take the port modulo 65536.
    if str(port).lstrip("-").isdigit() and not 0 <= int(port) <= 65535:
        raise ValueError(f"port must be from 0 to 65535, not {port}")
    flags = socket.AI_PASSIVE if passive else 0
    found: list[Any]
    try:
        # A literal address needs no thread.
        found = socket.getaddrinfo(host or None, port, family, socket.SOCK_DGRAM, 0, flags | socket.AI_NUMERICHOST)
    except socket.gaierror:
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(host or None, port, family=family, type=socket.SOCK_DGRAM, flags=flags)
    by_family: dict[int, list[Address]] = {}
    for address in dict.fromkeys(Address(entry[0], entry[4]) for entry in found):
        by_family.setdefault(address.family, []).append(address)
    return [address for address in chain(*zip_longest(*by_family.values())) if address is not None]

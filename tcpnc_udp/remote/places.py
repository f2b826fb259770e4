"""Where a forward listens, and where it leads."""

import os
from typing import NamedTuple, Self

from tcpnc_udp.wire.records import MAX_DESTINATION

UNSPECIFIED, EVERYWHERE = b"", b"*"  # as hosts to listen on


class Place(NamedTuple):
    """A host and a TCP port; or the path of a Unix socket, which has a slash in it as for ssh."""

    name: bytes
    port: int | None = None

    def encode(self) -> bytes:
        return self.name if self.port is None else b"%s:%d" % (self.name, self.port)

    @classmethod
    def decode(cls, text: bytes) -> Self:
        if len(text) > MAX_DESTINATION or b"\0" in text:
            raise ValueError("not a host or a path")
        if b"/" in text:
            return cls(text)
        host, _, port = text.rpartition(b":")
        if not port.isdigit() or int(port) > 65535:
            raise ValueError("not a port")
        return cls(host.removeprefix(b"[").removesuffix(b"]"), int(port))

    def __str__(self) -> str:
        return os.fsdecode(self.encode())


class Forward(NamedTuple):
    listen: Place
    destination: Place | None  # None if each client names its own, by SOCKS


class Listening(NamedTuple):
    """The settings, of ssh or sshd, that say how a forward listens."""

    gateway_ports: str = "clientspecified"  # or "yes" for every address, or "no" for loopback, whatever is asked for
    socket_mask: int = 0o177
    replace_socket: bool = False
    family: int = 0

"""Listening on all of a name's addresses, with one port."""

import errno
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Protocol, TypeVar

from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.aio.sockets.messages import explain

PORT_ATTEMPTS = 16  # a port that the kernel picks in one family may be taken in the other


class Bound(Protocol):
    def getsockname(self) -> Any: ...
    def close(self) -> None: ...


Socket = TypeVar("Socket", bound=Bound)


def bind_on_one_port(addresses: list[Address], bind: Callable[[Address], Socket], protocol: str) -> list[Socket]:
    """Bind every one of the addresses that this machine has. `protocol` is for messages."""
    for _ in range(PORT_ATTEMPTS if addresses[0].port == 0 else 0):
        try:
            return _bind_all(addresses, bind, protocol)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
    return _bind_all(addresses, bind, protocol)


def _bind_all(addresses: list[Address], bind: Callable[[Address], Socket], protocol: str) -> list[Socket]:
    sockets: list[Socket] = []
    failures = []
    with ExitStack() as undo:
        for address in addresses:
            address = address.with_port(sockets[0].getsockname()[1]) if sockets else address
            try:
                sockets.append(bind(address))
                undo.callback(sockets[-1].close)
            except OSError as error:
                failures.append(OSError(error.errno, f"cannot listen on {protocol} {address}: {explain(error)}"))
                if error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                    raise failures[-1] from None
        if not sockets:
            raise failures[0]
        undo.pop_all()
    return sockets

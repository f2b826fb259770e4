"""This machine's network interfaces, by their indexes. 0 stands for whichever the system chooses."""

import errno
import socket
import sys
from contextlib import suppress
from typing import Any

from tcpnc_udp.aio.links import netlink
from tcpnc_udp.aio.sockets.addresses import Address

# macOS's values, which Python's socket module lacks.
IP_BOUND_IF = 25
IPV6_BOUND_IF = 125


def index_of(name: str) -> int:
    """0 if there is no such interface."""
    with suppress(OSError):
        return socket.if_nametoindex(name)
    return 0


def name_of(interface: int) -> str:
    """Empty if there is no such interface."""
    with suppress(OSError):
        return socket.if_indextoname(interface) if interface else ""
    return ""


def bind_to_interface(sock: socket.socket, interface: int) -> None:
    """Binding an address alone does not choose the interface that a datagram leaves by."""
    if sys.platform == "linux":
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, socket.if_indextoname(interface).encode())
        except PermissionError:
            raise OSError(errno.EPERM, "choosing an interface needs Linux 5.7, or CAP_NET_RAW") from None
    elif sys.platform == "darwin" and sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, IPV6_BOUND_IF, interface)
    elif sys.platform == "darwin":
        sock.setsockopt(socket.IPPROTO_IP, IP_BOUND_IF, interface)
    else:
        raise OSError(errno.ENOTSUP, "this system cannot choose an interface by name; give its address")


def source_towards(peer: Address, interface: int = 0, local: Address | None = None) -> tuple[Any, ...] | None:
    """The address that a datagram would leave from, or None if it could not. Nothing is sent."""
    with suppress(OSError), socket.socket(peer.family, socket.SOCK_DGRAM) as probe:
        if interface:
            bind_to_interface(probe, interface)
        if local:
            probe.bind(local.sockaddr)
        probe.connect(peer.sockaddr)
        source: tuple[Any, ...] = probe.getsockname()
        return source
    return None


def source_on(peer: Address, interface: int) -> Address | None:
    """The address to send from by an interface. A link with only one other end works even without a route."""
    if not leads_to(peer, interface) and (host := routed_source(peer, interface)):
        return Address.literal(f"::ffff:{host}" if peer.is_mapped else host)
    with socket.socket(peer.family, socket.SOCK_DGRAM) as probe:
        bind_to_interface(probe, interface)  # raises if this system does not let us choose
    source = source_towards(peer, interface)
    return None if source is None else Address(peer.family, source)


def routed_source(peer: Address, interface: int) -> str | None:
    """An address from which the interface has a route to the peer. A rule may give a route to one address only."""
    if leads_to(peer, interface):
        source = source_towards(peer, interface)
        return source[0] if source else None
    if sys.platform == "linux":
        with suppress(OSError):
            hosts = netlink.addresses(interface, peer.host)
            return next((host for host in hosts if leads_to(peer, interface, host)), None)
    return None


def leads_to(peer: Address, interface: int, source: str = "") -> bool:
    """Whether the interface has a route to the peer, even one that the system would not choose."""
    if sys.platform == "linux":
        with suppress(OSError):
            if (best := netlink.look_up(peer.host)) is not None and best.is_local:
                return False
            if netlink.look_up(peer.host, interface) is not None:
                return True
            # Beside a source address, IPv6 takes the interface as a mere preference.
            entry = netlink.look_up(peer.host, interface, source) if source else None
            return entry is not None and entry.interface in (0, interface)
    return source_towards(peer, interface) is not None


def holder_of(host: str) -> int:
    """The interface that has this local address. Only Linux needs to be told."""
    if sys.platform == "linux":
        with suppress(OSError):
            if (entry := netlink.look_up(host)) is not None and entry.is_local:
                return entry.interface
    return 0

"""What the names of links stand for on this machine. An address stands for its interface, which outlasts it."""

import socket
from contextlib import suppress

from tcpnc_udp.aio.links import interfaces
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.config.paths import is_address, is_pattern

MAX_INTERFACE_NAME = 15

# By address, for the whole process: a tunnel that dials again must still know a link that DHCP has renumbered.
_last_holders: dict[str, str] = {}


class Names:
    """For the life of one connection, an address stands for the first interface that was seen to hold it."""

    def __init__(self) -> None:
        self._holders: dict[str, str] = {}

    def interface(self, name: str) -> str:
        """The system's own name for the interface, which may be absent now. "" if none is known."""
        if not is_address(name):
            return interfaces.name_of(interfaces.index_of(name)) or name
        if name not in self._holders and (holder := _holder(name)):
            self._holders[name] = holder
        return self._holders.get(name, "")

    def same_link(self, one: str, other: str) -> bool:
        """Two addresses are two links, even on one interface."""
        if one == other or (is_address(one) and is_address(other)):
            return one == other
        return self.interface(one) == self.interface(other)


def is_present(name: str) -> bool:
    if not is_address(name):
        return bool(interfaces.index_of(name))
    return is_held(name) or bool(interfaces.index_of(_holder(name)))


def is_held(host: str) -> bool:
    """Whether this machine has the address now."""
    with suppress(OSError):
        address = Address.literal(host)
        with socket.socket(address.family, socket.SOCK_DGRAM) as probe:
            probe.bind(address.sockaddr)
        _holder(host)
        return not address.is_wildcard
    return False


def may_appear(name: str) -> bool:
    if is_address(name):
        return not Address.literal(name.partition("%")[0]).is_wildcard
    return len(name) <= MAX_INTERFACE_NAME and not is_pattern(name)


def absence(name: str) -> str:
    present = ", ".join(name for _, name in socket.if_nameindex())
    return f"this machine has no {'address' if is_address(name) else 'interface'} {name}; its interfaces are {present}"


def _holder(host: str) -> str:
    if holder := interfaces.name_of(interfaces.holder_of(host)):
        _last_holders[host] = holder
    return _last_holders.get(host, "")

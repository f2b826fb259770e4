"""The interfaces or local addresses that a connection may leave by, and the sockets that do so."""

import errno
import ipaddress
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from tcpnc_udp.aio.links import interfaces
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.config import Config
from tcpnc_udp.config.paths import AUTO
from tcpnc_udp.errors import ConfigError
from tcpnc_udp.protocol.route import MAX_PATHS, Via

Footing = set[tuple[int, str]]  # the interfaces and addresses that a via's datagrams would leave from


class Binding(NamedTuple):
    address: Address
    interface: int


class Vias:
    """Gives each name a slot. The name "" leaves the choice to the system.

    `sources` are the local addresses to bind, by family, for all but a name that is itself an address.
    """

    def __init__(self, config: Config, sources: dict[int, Address]) -> None:
        self.chosen = bool(config.via or config.backup)
        if self.chosen and not all(source.is_wildcard for source in sources.values()):
            raise ConfigError("a local address cannot be given beside via or backup; name it in via")
        # With only a backup named, the system's choice might be that very link.
        self.automatic = config.via == AUTO or bool(config.backup and not config.via)
        self._sources = sources
        names = [*(() if self.automatic else config.via), *config.backup] or ([] if self.automatic else [""])
        self.named = [Via(slot, name, name in config.backup) for slot, name in enumerate(names)]
        self._found: dict[str, Via] = {}

    def current(self, remotes: Sequence[Address]) -> list[Via]:
        """Those that were named, and with "auto" those that now have a route to the peer."""
        if self.automatic:
            names = self._reaching(remotes)
            self._found = {name: via for name, via in self._found.items() if name in names}
            taken = {via.slot for via in (*self.named, *self._found.values())}
            free = [slot for slot in range(MAX_PATHS) if slot not in taken]
            for name, slot in zip([name for name in names if name not in self._found], free, strict=False):
                self._found[name] = Via(slot, name, False)
        return [*self._found.values(), *self.named]

    def survey(self, remotes: Sequence[Address]) -> dict[Via, Footing]:
        """The current vias. One that is down has no footing. Raises OSError if descriptors have run out."""
        if not self.chosen:
            return {via: {(0, "")} for via in self.named}
        socket.if_nameindex()  # the calls below would take a failure for a missing interface
        return {via: self._footing(via, remotes) for via in self.current(remotes)}

    def binding(self, via: Via, remote: Address) -> Binding | None:
        """None if the two are of different families. Raises OSError if the interface has gone."""
        if (source := self._sources.get(remote.family)) is None:
            return None
        if not _is_address(via.name):
            return Binding(source, _index(via.name) if via.name else 0)
        if (address := Address.literal(via.name, source.port)).family != remote.family:
            return None
        holder = interfaces.holder_of(via.name)
        return Binding(address, holder if holder and interfaces.leads_to(remote, holder) else 0)

    def _footing(self, via: Via, remotes: Sequence[Address]) -> Footing:
        found = set()
        for remote in remotes:
            with suppress(OSError):
                if (binding := self.binding(via, remote)) is not None:
                    host = via.name if _is_address(via.name) else ""
                    if source := interfaces.source_towards(remote, binding.interface, host):
                        found.add((binding.interface, source[0]))
        return found

    def _reaching(self, remotes: Sequence[Address]) -> list[str]:
        present = socket.if_nameindex()
        backups = {interfaces.holder_of(via.name) if _is_address(via.name) else via.name for via in self.named}
        reaching = {
            index: name for index, name in present if any(interfaces.leads_to(remote, index) for remote in remotes)
        }
        if not reaching and any(interfaces.holder_of(remote.host) for remote in remotes):
            return [""]  # the peer is on this machine
        return [name for index, name in reaching.items() if backups.isdisjoint((index, name))]


def check_vias(config: Config) -> None:
    """Raises ConfigError unless this machine has every interface and address that is named."""
    named = {"via": () if config.via == AUTO else config.via, "backup": config.backup}
    if (count := sum(map(len, named.values()))) > MAX_PATHS:
        raise ConfigError(f"via and backup name {count} paths, and a connection has at most {MAX_PATHS}")
    for setting, names in named.items():
        for name in names:
            if not _exists(name):
                present = ", ".join(name for _, name in socket.if_nameindex())
                what = "address" if _is_address(name) else "interface"
                raise ConfigError(f"{setting}: this machine has no {what} {name}; its interfaces are {present}")


def _exists(name: str) -> bool:
    try:
        if not _is_address(name):
            return bool(_index(name))
        address = Address.literal(name)
        with socket.socket(address.family, socket.SOCK_DGRAM) as probe:
            probe.bind(address.sockaddr)
    except OSError:
        return False
    return not address.is_wildcard


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _index(name: str) -> int:
    try:
        return socket.if_nametoindex(name)
    except OSError:
        raise OSError(errno.ENODEV, f"there is no interface {name}") from None

"""The links that a connection may leave by, and how to bind a socket to each."""

import errno
import logging
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

from tcpnc_udp.aio.links import interfaces
from tcpnc_udp.aio.links.names import Names, absence, is_held, is_present, may_appear
from tcpnc_udp.aio.links.obstacles import Obstacle, obstacle
from tcpnc_udp.aio.links.slots import Slots
from tcpnc_udp.aio.sockets.addresses import Address
from tcpnc_udp.config import Config
from tcpnc_udp.config.paths import is_address
from tcpnc_udp.config.settings import finds_links
from tcpnc_udp.errors import ConfigError
from tcpnc_udp.protocol.route import MAX_PATHS, Via

logger = logging.getLogger("tcpnc_udp")


class Binding(NamedTuple):
    address: Address
    interface: int


# What a link's sockets would be bound to, and whether a route leads on from there. It is empty for a link that is down.
Footing = set[tuple[Binding, bool]]


class Vias:
    """A link is known by its name: an interface, a local address, or "" for the system's choice.

    `sources` are the local addresses that the caller asked for, by family. Beside chosen links they give only a port.
    """

    def __init__(self, config: Config, sources: dict[int, Address]) -> None:
        self.automatic = finds_links(config)
        self.named = _named(config)
        self.chosen = self.automatic or bool(self.named)
        if self.chosen and not all(source.is_wildcard for source in sources.values()):
            raise ConfigError("a local address cannot be given beside via, backup or exclude; name it in via")
        self._config, self._sources = config, sources
        self._names, self._slots = Names(), Slots(self.named)

    def survey(self, remotes: Sequence[Address]) -> dict[str, Footing]:
        """The links that `auto` now finds, and the named ones. Raises OSError if descriptors have run out."""
        if not self.chosen:
            return {"": {(Binding(source, 0), True) for source in self._sources.values()}}
        socket.if_nameindex()  # the calls below would take a failure for a missing interface
        found = self._reaching(remotes) if self.automatic else []
        self._slots.keep_only(found)
        return {name: self._footing(name, remotes) for name in (*found, *self.named)}

    def via(self, name: str, working: Mapping[int, str]) -> Via | None:
        """`working` names the link of each slot whose path works. None if that leaves no slot for this one."""
        if (slot := self._slots.slot(name, working)) is None:
            return None
        caps = [rate for link, rate in self._config.max_rate_via.items() if name and self._names.same_link(link, name)]
        return Via(slot, name, self.is_backup(name), min(caps, default=None))

    def is_backup(self, name: str) -> bool:
        return name in self._config.backup

    def binding(self, name: str, remote: Address) -> Binding | None:
        """None if the two are of different families. Raises OSError if the link is down."""
        if (source := self._sources.get(remote.family)) is None:
            return None
        if not name:
            return Binding(source, 0)
        index = interfaces.index_of(self._names.interface(name))
        if is_address(name):
            if (":" in name) != (remote.family == socket.AF_INET6):
                return None
            holder = interfaces.holder_of(name)
            if is_held(name) and (holder == index or not index):
                way = holder if holder and interfaces.leads_to(remote, holder, name) else 0
                return Binding(Address.literal(name, source.port), way)
        if not index:
            raise OSError(errno.ENODEV, absence(name))
        if (local := interfaces.source_on(remote, index)) is None:
            raise OSError(errno.ENETUNREACH, f"{name} does not lead to {remote.host}")
        return Binding(local.with_port(source.port), index)

    def obstacles(self, remotes: Sequence[Address]) -> dict[str, Obstacle]:
        """For each link that is named or open to `auto`, and that the system keeps from all the peer's addresses."""
        found = {}
        for name in (*(self._open_to_auto() if self.automatic else ()), *self.named):
            host = name if is_address(name) and is_held(name) else ""
            fitting = [remote for remote in remotes if not host or (":" in host) == (":" in remote.host)]
            each = [obstacle(remote, self._names.interface(name), host) for remote in fitting]
            if each and None not in each:
                worst = min(filter(None, each), key=lambda candidate: candidate.ordinary)
                found[name] = worst._replace(ordinary=worst.ordinary and name not in self.named)
        return found

    def _footing(self, name: str, remotes: Sequence[Address]) -> Footing:
        found: Footing = set()
        for remote in remotes:
            with suppress(OSError):
                binding = self.binding(name, remote)
                if binding and interfaces.source_towards(remote, binding.interface, binding.address.with_port(0)):
                    found.add((binding, interfaces.leads_to(remote, binding.interface, binding.address.host)))
        return found

    def _open_to_auto(self) -> list[str]:
        patterns = [name for name in self._config.exclude if not is_address(name)]
        closed = {self._names.interface(name) for name in (*self.named, *self._config.exclude)}
        present = [name for _, name in socket.if_nameindex() if name not in closed]
        return [name for name in present if not any(fnmatchcase(name, pattern) for pattern in patterns)]

    def _reaching(self, remotes: Sequence[Address]) -> list[str]:
        reaching = [name for name in self._open_to_auto() if any(_has_route(name, remote) for remote in remotes)]
        if not reaching and any(interfaces.holder_of(remote.host) for remote in remotes):
            return [""]  # the peer is on this machine
        return reaching


def check_vias(config: Config) -> None:
    """Warns of a link that is not there yet. Raises ConfigError if it never can be, or if there is no other."""
    named = _named(config)
    if len(named) > MAX_PATHS:
        raise ConfigError(f"via and backup name {len(named)} paths, and a connection has at most {MAX_PATHS}")
    absent = [name for name in named if not is_present(name)]
    for name in absent:
        complaint = f"{'backup' if name in config.backup else 'via'}: {absence(name)}"
        if not may_appear(name) or (absent == named and not finds_links(config)):
            raise ConfigError(complaint)
        logger.warning("%s. It will be used when it comes", complaint)
    names = Names()
    for name in config.exclude:
        names.interface(name)  # an address may be gone by the time of the first connection
    for name in config.max_rate_via:
        if not is_present(name) and name not in named:
            logger.warning("max_rate: %s", absence(name))
        elif not (finds_links(config) or any(names.same_link(name, link) for link in named)):
            logger.warning("the cap on %s does nothing, since via and backup name no such link", name)


def _has_route(name: str, remote: Address) -> bool:
    index = interfaces.index_of(name)
    return bool(index and (interfaces.leads_to(remote, index) or interfaces.routed_source(remote, index)))


def _named(config: Config) -> list[str]:
    return [*(() if finds_links(config) else config.via), *config.backup]

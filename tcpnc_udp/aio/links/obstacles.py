"""Why an interface cannot carry a path, and the remedy, wherever Linux can tell."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tcpnc_udp.aio.links import interfaces, netlink
from tcpnc_udp.aio.sockets.addresses import Address

STRICT = 1  # of rp_filter, where the higher of the interface's value and that of "all" counts
PRIVATE_KINDS = ("bridge", "tun", "wireguard", "dummy")  # of containers and VPNs, which often lead nowhere else

CROSSED_REPLIES = (
    "what the peer sends to {name} arrives by another interface, so {name} adds nothing to downloads. If both are on "
    "one network, run 'sysctl -w net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2'"
)


class Obstacle(NamedTuple):
    message: str
    ordinary: bool  # most machines have an interface in this state, so it is news only of one that was named


def obstacle(peer: Address, name: str, host: str = "") -> Obstacle | None:
    """Of the interface with that name, for datagrams from `host` or else from any of its addresses."""
    if sys.platform == "linux" and not interfaces.holder_of(peer.host):
        with suppress(OSError):
            return _find(peer, name, host)
    return None


def _find(peer: Address, name: str, host: str) -> Obstacle | None:
    index, ipv4 = interfaces.index_of(name), "." in peer.host
    device = netlink.device(index) if index else None
    if device is None or device.flags & netlink.IFF_LOOPBACK:
        return None
    if not device.flags & netlink.IFF_UP:
        return Obstacle(f"{name} is down; run 'ip link set {name} up'", ordinary=True)
    if not device.flags & netlink.IFF_LOWER_UP:
        return Obstacle(f"{name} has no carrier; check its cable or its connection", ordinary=True)
    source = host or interfaces.routed_source(peer, index)
    if source and interfaces.leads_to(peer, index, source):
        return _reverse_path_filter(peer, name, source) if ipv4 else None
    if not netlink.addresses(index, peer.host):
        return Obstacle(f"{name} has no IPv{4 if ipv4 else 6} address with which to reach {peer.host}", ordinary=True)
    gateway = "" if device.flags & netlink.IFF_POINTOPOINT else " via GATEWAY"
    remedy = f"ip{'' if ipv4 else ' -6'} route add default{gateway} dev {name} metric {2000 + index}"
    return Obstacle(f"{name} has no route to {peer.host}; add one, as with '{remedy}'", device.kind in PRIVATE_KINDS)


def _reverse_path_filter(peer: Address, name: str, source: str) -> Obstacle | None:
    mode = max(int(Path("/proc/sys/net/ipv4/conf", scope, "rp_filter").read_text()) for scope in ("all", name))
    best = netlink.look_up(peer.host, source=source)
    if mode != STRICT or best is None or best.interface in (0, interfaces.index_of(name)):
        return None
    setting = f"net.ipv4.conf.{name.replace('.', '/')}.rp_filter"  # sysctl's spelling of a dot in a name
    cause = f"the strict reverse-path filter drops what {peer.host} sends to {name}, which is not the best route to it"
    return Obstacle(f"{cause}; run 'sysctl -w {setting}=2'", ordinary=False)

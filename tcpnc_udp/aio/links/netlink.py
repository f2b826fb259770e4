"""Questions to Linux about its routes, interfaces and addresses, which need no privileges. See rtnetlink(7).

Each raises OSError if Linux cannot be asked.
"""

import socket
import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

NLMSG_ERROR, NLMSG_DONE = 2, 3
RTM_GETLINK, RTM_GETADDR, RTM_GETROUTE = 18, 22, 26
NLM_F_REQUEST, NLM_F_MULTI, NLM_F_DUMP = 1, 2, 0x300
NLA_TYPE_MASK = 0x3FFF
RTM_F_FIB_MATCH = 0x2000  # answer from the tables; otherwise IPv4 assumes that any host is on a named interface's link
RTA_DST, RTA_SRC, RTA_OIF = 1, 2, 4
RTN_LOCAL = 2
RT_SCOPE_UNIVERSE = 0
IFA_ADDRESS, IFA_LOCAL = 1, 2
IFLA_LINKINFO, IFLA_INFO_KIND = 18, 1
IFF_UP, IFF_LOOPBACK, IFF_POINTOPOINT, IFF_LOWER_UP = 0x1, 0x8, 0x10, 0x10000

_HEADER = struct.Struct("IHHII")  # length, type, flags, sequence, sender
_ROUTE = struct.Struct("3B4xBI")  # family, destination's bits, source's bits, type, flags
_LINK = struct.Struct("4xiI4x")  # interface, flags
_ADDRESS = struct.Struct("B2xBI")  # family, scope, interface
_ATTRIBUTE = struct.Struct("HH")  # length, type
_INDEX = struct.Struct("I")
_RECEIVE_SIZE = 1 << 16

Attributes = Mapping[int, bytes]


class Entry(NamedTuple):
    is_local: bool  # the address is this machine's own
    interface: int  # that it leaves by, or that holds it; 0 for a route with several


class Device(NamedTuple):
    flags: int
    kind: str  # such as "bridge" or "wireguard"; "" for hardware


def look_up(host: str, interface: int = 0, source: str = "") -> Entry | None:
    """The route to an address, through that interface and from that local address if they are given."""
    family, destination = _packed(host)
    asked = {RTA_DST: destination, RTA_OIF: _INDEX.pack(interface)}
    if source:
        asked[RTA_SRC] = _packed(source)[1]
    bits = 8 * len(destination)
    question = _ROUTE.pack(family, bits, bits if source else 0, 0, RTM_F_FIB_MATCH)
    for (*_, kind, _), attributes in _ask(RTM_GETROUTE, _ROUTE, question, asked):
        return Entry(kind == RTN_LOCAL, _INDEX.unpack(attributes[RTA_OIF])[0] if RTA_OIF in attributes else 0)
    return None


def device(interface: int) -> Device | None:
    for (_, flags), attributes in _ask(RTM_GETLINK, _LINK, _LINK.pack(interface, 0), {}):
        kind = _attributes(attributes.get(IFLA_LINKINFO, b"")).get(IFLA_INFO_KIND, b"")
        return Device(flags, kind.rstrip(b"\0").decode())
    return None


def addresses(interface: int, like: str) -> list[str]:
    """An interface's addresses of the same family as `like`, without those that only its own link can reach."""
    family, _ = _packed(like)
    found = _ask(RTM_GETADDR, _ADDRESS, _ADDRESS.pack(family, 0, 0), {}, NLM_F_DUMP)
    return [
        socket.inet_ntop(family, attributes.get(IFA_LOCAL) or attributes[IFA_ADDRESS])
        for fields, attributes in found
        if fields == (family, RT_SCOPE_UNIVERSE, interface)
    ]


def _packed(host: str) -> tuple[int, bytes]:
    host = host.partition("%")[0].removeprefix("::ffff:" if "." in host else "")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return family, socket.inet_pton(family, host)


def _ask(
    kind: int, layout: struct.Struct, question: bytes, attributes: Attributes, flags: int = 0
) -> list[tuple[tuple[Any, ...], Attributes]]:
    """The fields and attributes of each answer. There is none if the kernel has nothing that fits."""
    for name, value in attributes.items():
        question += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), name) + value
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(_HEADER.pack(_HEADER.size + len(question), kind, NLM_F_REQUEST | flags, 0, 0) + question)
        return [(layout.unpack_from(body), _attributes(body[layout.size :])) for body in _answers(kernel)]


def _answers(kernel: socket.socket) -> Iterator[bytes]:
    while True:
        data = kernel.recv(_RECEIVE_SIZE, socket.MSG_DONTWAIT)  # each part is queued before the last call returns
        while data:
            length, kind, flags, _, _ = _HEADER.unpack_from(data)
            if kind in (NLMSG_ERROR, NLMSG_DONE):
                return
            yield data[_HEADER.size : length]
            if not flags & NLM_F_MULTI:
                return
            data = data[_aligned(length) :]


def _attributes(data: bytes) -> Attributes:
    found = {}
    while data:
        length, name = _ATTRIBUTE.unpack_from(data)
        found[name & NLA_TYPE_MASK] = data[_ATTRIBUTE.size : length]
        data = data[_aligned(length) :]
    return found


def _aligned(length: int) -> int:
    return length + -length % 4

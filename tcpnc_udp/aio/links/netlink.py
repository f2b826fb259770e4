"""One question to Linux's routing tables, which needs no privileges. See rtnetlink(7)."""

import socket
import struct
from typing import NamedTuple

RTM_NEWROUTE = 24
RTM_GETROUTE = 26
NLM_F_REQUEST = 1
RTM_F_FIB_MATCH = 0x2000  # answer from the tables; otherwise IPv4 assumes that any host is on a named interface's link
RTA_DST = 1
RTA_OIF = 4
RTN_LOCAL = 2

_HEADER = struct.Struct("IHHII")  # length, type, flags, sequence, sender
_ROUTE = struct.Struct("8BI")  # family, destination's bits, five that do not matter here, type, flags
_ATTRIBUTE = struct.Struct("HH")  # length, type


class Entry(NamedTuple):
    is_local: bool  # the address is this machine's own
    interface: int  # that it leaves by, or that holds it; 0 for a route with several


def look_up(host: str, interface: int = 0) -> Entry | None:
    """The route to an address, through that interface if one is given. Raises OSError if Linux cannot be asked."""
    host = host.partition("%")[0].removeprefix("::ffff:" if "." in host else "")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    address = socket.inet_pton(family, host)
    body = _ROUTE.pack(family, 8 * len(address), 0, 0, 0, 0, 0, 0, RTM_F_FIB_MATCH)
    for kind, value in (RTA_DST, address), (RTA_OIF, struct.pack("I", interface)):
        body += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(_HEADER.pack(_HEADER.size + len(body), RTM_GETROUTE, NLM_F_REQUEST, 0, 0) + body)
        answer = kernel.recv(1 << 13, socket.MSG_DONTWAIT)  # it is queued before `send` returns
    if _HEADER.unpack_from(answer)[1] != RTM_NEWROUTE:
        return None
    is_local = _ROUTE.unpack_from(answer, _HEADER.size)[7] == RTN_LOCAL
    at = _HEADER.size + _ROUTE.size
    while at < len(answer):
        length, kind = _ATTRIBUTE.unpack_from(answer, at)
        if kind == RTA_OIF:
            return Entry(is_local, struct.unpack_from("I", answer, at + _ATTRIBUTE.size)[0])
        at += length + -length % 4
    return Entry(is_local, 0)

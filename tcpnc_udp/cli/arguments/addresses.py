"""Hosts and ports, from the command line and back into messages."""

import ipaddress
import re
import socket
from collections.abc import Sequence
from typing import NamedTuple

import click

from tcpnc_udp.config.relays import parse_relay


class Address(NamedTuple):
    host: str  # empty for every address of this machine
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host or '*'}:{self.port}"


def parse_port(text: str, *, listening: bool = False) -> int:
    """A number or a service name. Port 0 lets the system choose, so only a listener can use it."""
    least, text = 0 if listening else 1, text.strip()
    if text.isdecimal() and len(text) <= 5 and least <= int(text) <= 65535:
        return int(text)
    try:
        return socket.getservbyname(text)
    except (OSError, ValueError):
        raise click.UsageError(f"{text!r} is not a port from {least} to 65535") from None


def parse_host(text: str) -> str:
    host = text.strip().removeprefix("[").removesuffix("]")
    try:
        if ":" in host:
            ipaddress.IPv6Address(host)
        host.encode("idna")
    except ValueError:
        raise click.UsageError(f"{text!r} is not a host name or an IP address") from None
    return host


def remote_address(words: Sequence[str], relay: str | None = None) -> Address:
    """HOST PORT, or HOST:PORT; or else the relay's."""
    if relay:
        return _relay_address(words, relay)
    parts = split_port(words)
    if len(parts) != 2 or not parts[0].strip():
        raise click.UsageError(_expected("HOST PORT", words))
    return Address(parse_host(parts[0]), parse_port(parts[1]))


def listening_address(words: Sequence[str], relay: str | None = None) -> Address:
    """[HOST] PORT, or HOST:PORT; or else the relay's."""
    if relay:
        return _relay_address(words, relay)
    parts = split_port(words)
    if len(parts) not in (1, 2):
        raise click.UsageError(_expected("[HOST] PORT", words))
    return Address(parse_host(parts[0]) if len(parts) == 2 else "", parse_port(parts[-1], listening=True))


def _relay_address(words: Sequence[str], relay: str) -> Address:
    if words:
        raise click.UsageError(
            f"the relay {relay} takes the place of a host and port, so leave out {' '.join(words)!r}; "
            "or give '--relay none' to do without it"
        )
    return Address(*parse_relay(relay)[:2])


def split_port(words: Sequence[str]) -> list[str]:
    """The same words, with a leading HOST:PORT or [IPV6]:PORT as two."""
    if words and (match := re.fullmatch(r"(\[.*\]|[^:]*):([^:]+)", words[0].strip())):
        return [*match.groups(), *words[1:]]
    if len(words) == 1 and words[0].count(":") > 1 and not words[0].startswith("["):
        raise click.UsageError(f"{words[0]!r} has no clear port; write an IPv6 address in brackets, as in [::1]:9000")
    return list(words)


def joined_address(text: str, *, listening: bool = False) -> Address:
    """[HOST:]PORT, on loopback unless a host is given, with an IPv6 address in brackets."""
    host, _, port = text.rpartition(":")
    if ":" in host and not host.startswith("["):
        raise click.UsageError(f"{text!r} is ambiguous; write an IPv6 address in brackets, as in [::1]:22")
    loopback = "127.0.0.1" if listening else "localhost"
    return Address(parse_host(host) or loopback, parse_port(port, listening=listening))


def _expected(form: str, words: Sequence[str]) -> str:
    return f"expected {form}" + (f", not {' '.join(words)!r}" if words else "")

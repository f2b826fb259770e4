"""A relay's address, as people type it: HOST:PORT, or HOST:PORT/NAME."""

import ipaddress
import re
from typing import NamedTuple

from tcpnc_udp.errors import ConfigError

_FORM = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^\s:/\[\]]+)):(?P<port>[0-9]{1,5})(?:/(?P<name>.*))?")


class RelayAddress(NamedTuple):
    host: str
    port: int
    name: str = ""  # tells several services under one key apart

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port}" + (f"/{self.name}" if self.name else "")


def parse_relay(text: object, setting: str = "relay") -> RelayAddress:
    match = _FORM.fullmatch(text.strip()) if isinstance(text, str) and text.strip().isprintable() else None
    try:
        if match is None or not 0 < int(match["port"]) <= 65535:
            raise ValueError
        if match["ipv6"]:
            ipaddress.IPv6Address(match["ipv6"])
        else:
            match["host"].encode("idna")
    except ValueError:
        advice = "write HOST:PORT or HOST:PORT/NAME, such as relay.example:9000, with an IPv6 address in brackets"
        raise ConfigError(f"cannot read {setting} = {text!r}: {advice}") from None
    return RelayAddress(match["ipv6"] or match["host"], int(match["port"]), match["name"] or "")

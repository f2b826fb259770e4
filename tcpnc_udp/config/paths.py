"""The names of a connection's paths: interfaces, or IP addresses."""

import ipaddress
import re

from tcpnc_udp.errors import ConfigError

AUTO = "auto"


def path_names(setting: str, given: object) -> tuple[str, ...]:
    """From a list, or from text with commas. Each name comes once, and "none" alone stands for no name."""
    items = [given or ""] if isinstance(given, str | None) else given
    if not (isinstance(items, list | tuple) and all(isinstance(item, str) for item in items)):
        raise ConfigError(f"{setting} must be names of interfaces or local addresses, not {given!r}")
    words = [word.strip() for item in items for word in re.split("[,;]", item)]
    names = tuple(dict.fromkeys(path_name(setting, word) for word in words if word))
    if len(names) > 1 and (alone := {AUTO, "none"}.intersection(names)):
        raise ConfigError(f"{setting} cannot have {min(alone)!r} beside other names")
    return () if names == ("none",) else names


def path_name(setting: str, text: object) -> str:
    if not (isinstance(text, str) and re.fullmatch(r"[^\s,;/=]+", text) and text.isprintable()):
        advice = "write names such as wlan0 or addresses such as 192.0.2.7, with commas between several"
        raise ConfigError(f"cannot read {setting} = {text!r}: {advice}")
    return text.lower() if text.lower() in (AUTO, "none") else one_spelling(text)


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def one_spelling(name: str) -> str:
    """An address as sockets report it, but IPv4 even when it came over an IPv6 socket. Other names are unchanged."""
    try:
        address = ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
    except ValueError:
        return name
    return str(getattr(address, "ipv4_mapped", None) or address)

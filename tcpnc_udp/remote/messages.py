"""The start-up exchange, which travels on the standard input and output of an ssh login.

far shell:  BEGUN
near end:   a Request
far end:    an Offer
far shell:  FAILED, if the far end exits with an error, now or later
near end:   GOODBYE, when it ends in any way
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, get_args, get_type_hints

from tcpnc_udp.config import Config
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.config.settings import KEY_BYTES
from tcpnc_udp.errors import ConfigError, ProtocolError

VERSION = 1
FAR_END_FLAG = "--far-end"
BEGUN, OFFER, FAILED, GOODBYE = "tcpnc-ssh-begun", "tcpnc-ssh-offer", "tcpnc-ssh-failed", "tcpnc-ssh-goodbye"

_STAY_HERE = ("key", "via", "backup", "emulate_via")  # all other settings travel


def start_line(remote_command: str) -> str:
    """What the far shell is given. sh, csh and fish read it alike."""
    return f"echo {BEGUN} && {remote_command} ssh {FAR_END_FLAG} || echo {FAILED}"


@dataclass(frozen=True)
class Request:
    config: Config
    ports: range
    command: str | None  # None asks for a connection to sshd
    noisy_shell: bool = False  # its start-up files print

    def encode(self) -> bytes:
        settings = {name: value for name, value in _plain(self.config).items() if name not in _STAY_HERE}
        ports = [self.ports[0], self.ports[-1]]
        return _line(settings=settings, ports=ports, command=self.command, noisy_shell=self.noisy_shell)

    @classmethod
    def decode(cls, line: bytes) -> "Request":
        try:
            message = _read(line)
            low, high = message["ports"]
            if not 0 < low <= high <= 65535 or not isinstance(message["command"], str | None):
                raise ValueError
            config = _build(Config, message["settings"])
            return cls(config, range(low, high + 1), message["command"], bool(message.get("noisy_shell")))
        except ConfigError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError):
            raise ProtocolError(f"{FAR_END_FLAG} got no request that it can read") from None


@dataclass(frozen=True)
class Offer:
    port: int
    key: bytes = field(repr=False)
    address: str | None  # at which sshd took the login

    def encode(self) -> bytes:
        return f"{OFFER} ".encode() + _line(port=self.port, key=self.key.hex(), address=self.address)

    @classmethod
    def decode(cls, line: bytes) -> "Offer":
        try:
            message = _read(line.partition(OFFER.encode())[2])
            offer = cls(message["port"], bytes.fromhex(message["key"]), message["address"])
            sound = len(offer.key) == KEY_BYTES and offer.port in range(1, 65536)
            if message["version"] != VERSION or not sound or not isinstance(offer.address, str | None):
                raise ValueError
            return offer
        except (ValueError, TypeError, LookupError):
            raise ProtocolError("its answer cannot be read") from None  # and is not quoted, as it holds the key


def _line(**message: object) -> bytes:
    return json.dumps({"version": VERSION} | message, separators=(",", ":")).encode() + b"\n"


def _read(line: bytes) -> Any:
    """A request names the highest version that its sender speaks, and an offer the one that both will use."""
    message = json.loads(line)
    if message["version"] < 1:
        raise ValueError
    return message


def _plain(value: Any) -> Any:
    """Settings as JSON holds them. Defaults are left out, so an older far end refuses only what it is asked to do."""
    if is_dataclass(value):
        kind: Any = type(value)
        given, default = vars(value), vars(kind())
        return {each.name: _plain(given[each.name]) for each in fields(kind) if given[each.name] != default[each.name]}
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else value


def _build(kind: Any, table: dict[str, Any]) -> Any:
    hints = get_type_hints(kind)
    if unknown := [name for name in table if name not in hints]:
        raise ConfigError(f"this version has no setting {unknown[0]!r}")
    return kind(**{name: _build_value(hints[name], value) for name, value in table.items()})


def _build_value(hint: Any, value: Any) -> Any:
    for kind in get_args(hint) or [hint]:
        if is_dataclass(kind) and isinstance(value, dict):
            return _build(kind, value)
        if kind is CapacityTrace and isinstance(value, list):
            return CapacityTrace(value)
    return value

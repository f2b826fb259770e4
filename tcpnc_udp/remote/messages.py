"""The start-up exchange, which travels on the standard input and output of an ssh login.

far shell:  BEGUN
near end:   a Request
far end:    an Offer
both ends:  INLINE, the near end first, if the session is to stay in the login
far shell:  FAILED, if the far end exits with an error, now or later
near end:   GOODBYE, when it ends in any way
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar, get_args, get_type_hints

from tcpnc_udp.config import Config
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.config.settings import KEY_BYTES
from tcpnc_udp.errors import ConfigError, ProtocolError
from tcpnc_udp.remote.places import Forward, Place
from tcpnc_udp.remote.session import Session, Size, Terminal, Work

T = TypeVar("T")

VERSION = 2
FAR_END_FLAG = "--far-end"
BEGUN, OFFER, FAILED, GOODBYE = "tcpnc-ssh-begun", "tcpnc-ssh-offer", "tcpnc-ssh-failed", "tcpnc-ssh-goodbye"
INLINE = "tcpnc-ssh-inline"
REQUEST_START = b'{"version":'

# The other settings are about this machine's links, or have no use here.
_TRAVEL = (
    *("mode", "redundancy", "max_overhead", "max_rate", "idle_timeout", "connect_timeout", "max_window"),
    *("max_datagram", "max_connections", "emulate", "paper", "relay", "relay_key"),
)
_UNREADABLE = ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError


def start_line(remote_command: str) -> str:
    """What the far shell is given. sh, csh and fish read it alike."""
    return f"echo {BEGUN} && {remote_command} ssh {FAR_END_FLAG} || echo {FAILED}"


@dataclass(frozen=True)
class Request:
    config: Config
    ports: range
    command: bytes | None  # for version 1, in which None asks for a connection to sshd
    noisy_shell: bool = False  # its start-up files print
    session: Session | None = None  # for version 2, in place of `command`

    def encode(self) -> bytes:
        settings = {name: value for name, value in _plain(self.config).items() if name in _TRAVEL}
        return _line(
            version=VERSION if self.session else 1,
            settings=settings,
            ports=[self.ports[0], self.ports[-1]],
            command=None if self.command is None else _text(self.command),
            noisy_shell=self.noisy_shell,
            **{"session": _plain_session(self.session)} if self.session else {},
        )

    @classmethod
    def decode(cls, line: bytes) -> "Request":
        try:
            message = json.loads(line)
            version, (low, high), command = message["version"], message["ports"], message["command"]
            if version < 1 or not 0 < low <= high <= 65535:
                raise ValueError
            return cls(
                _build(Config, message["settings"]),
                range(low, high + 1),
                None if command is None else _bytes(command),
                bool(message.get("noisy_shell")),
                _build_session(message["session"]) if version >= 2 and "session" in message else None,
            )
        except ConfigError:
            raise
        except _UNREADABLE:
            raise ProtocolError(f"{FAR_END_FLAG} got no request that it can read") from None


@dataclass(frozen=True)
class Offer:
    port: int | None  # None at a relay, or with an obstacle
    key: bytes = field(repr=False)
    address: str | None  # at which sshd took the login
    version: int = 1
    forwards: tuple[int | str, ...] = ()  # for each in the request: its TCP port, 0 for a Unix socket, or what failed
    obstacle: str | None = None  # why it takes no UDP connection
    unread: int = 0  # bytes that came before the request

    def encode(self) -> bytes:
        more: dict[str, object] = {"forwards": self.forwards, "obstacle": self.obstacle} if self.version >= 2 else {}
        more |= {"unread": self.unread} if self.unread else {}
        line = _line(version=self.version, port=self.port, key=self.key.hex(), address=self.address, **more)
        return f"{OFFER} ".encode() + line

    @classmethod
    def decode(cls, line: bytes) -> "Offer":
        try:
            message = json.loads(line.partition(OFFER.encode())[2])
            port, key, version = message["port"], bytes.fromhex(message["key"]), _checked(message["version"], int)
            if not 1 <= version <= VERSION or len(key) != KEY_BYTES:
                raise ValueError
            if port is not None and not 0 < _checked(port, int) <= 65535:
                raise ValueError
            address = None if message["address"] is None else _checked(message["address"], str)
            forwards = _checked(message["forwards"], list) if version >= 2 else []
            if not all(isinstance(outcome, int | str) for outcome in forwards):
                raise ValueError
            obstacle = _checked(message["obstacle"], str) if version >= 2 and message["obstacle"] else None
            return cls(port, key, address, version, tuple(forwards), obstacle, _checked(message.get("unread", 0), int))
        except _UNREADABLE:
            raise ProtocolError("its answer cannot be read") from None  # and is not quoted, as it holds the key


def read_size(numbers: Any) -> Size:
    if len(_checked(numbers, list)) != len(Size()) or any(_checked(each, int) not in range(65536) for each in numbers):
        raise ValueError
    return Size(*numbers)


def _checked(value: object, kind: type[T]) -> T:
    if type(value) is not kind:
        raise TypeError
    return value


def _line(**message: object) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode() + b"\n"


def _text(data: bytes) -> str:
    """Every byte beyond ASCII is escaped, so that it comes out the same in any locale, even from a released far end."""
    return data.decode("ascii", "surrogateescape")


def _bytes(text: object) -> bytes:
    if "\0" in (checked := _checked(text, str)):
        raise ValueError
    return checked.encode("utf-8", "surrogateescape")


def _plain_session(session: Session) -> dict[str, Any]:
    def place(place: Place | None) -> str | None:
        return None if place is None else _text(place.encode())

    terminal = session.terminal
    return {
        "work": session.work,
        "argument": _text(session.argument),
        "terminal": terminal and {"name": _text(terminal.name), "size": terminal.size, "modes": terminal.modes},
        "forwards": [[place(listen), place(destination)] for listen, destination in session.forwards],
        "agent": place(session.agent),
    }


def _build_session(table: dict[str, Any]) -> Session:
    def place(text: object) -> Place | None:
        return None if text is None else Place.decode(_bytes(text))

    if (terminal := table["terminal"]) is not None:
        modes = {name: _checked(value, int) for name, value in terminal["modes"].items()}
        terminal = Terminal(_bytes(terminal["name"]), read_size(terminal["size"]), modes)
    forwards = tuple(Forward(Place.decode(_bytes(listen)), place(to)) for listen, to in table["forwards"])
    return Session(Work(table["work"]), _bytes(table["argument"]), terminal, forwards, place(table["agent"]))


def _plain(value: Any) -> Any:
    """Settings as JSON holds them. Defaults are left out, so an older far end refuses only what it is asked to do."""
    if is_dataclass(value):
        kind: Any = type(value)
        given, default = vars(value), vars(kind())
        return {each.name: _plain(given[each.name]) for each in fields(kind) if given[each.name] != default[each.name]}
    if isinstance(value, bytes):
        return value.hex()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else value


def _build(kind: Any, table: dict[str, Any]) -> Any:
    hints = get_type_hints(kind)
    if unknown := [name for name in table if name not in hints or (kind is Config and name not in _TRAVEL)]:
        raise ConfigError(f"this version has no setting {unknown[0]!r}")
    return kind(**{name: _build_value(hints[name], value) for name, value in table.items()})


def _build_value(hint: Any, value: Any) -> Any:
    for kind in get_args(hint) or [hint]:
        if is_dataclass(kind) and isinstance(value, dict):
            return _build(kind, value)
        if kind is CapacityTrace and isinstance(value, list):
            return CapacityTrace(value)
        if kind is bytes and isinstance(value, str):
            return bytes.fromhex(value)
    return value

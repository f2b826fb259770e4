"""The settings themselves. An instance that exists is valid."""

import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

from tcpnc_udp.config.capacity import CapacityTrace, load_capacity
from tcpnc_udp.config.paths import AUTO, is_pattern, one_spelling, path_name, path_names
from tcpnc_udp.config.relays import parse_relay
from tcpnc_udp.config.text import StrPath
from tcpnc_udp.errors import ConfigError

KEY_BYTES = 32
MODES = ("adaptive", "paper")
MIN_RATE = 8000  # bits a second; the lowest cap


@dataclass(frozen=True, kw_only=True)
class Emulation:
    """A bad link, applied to what one end sends. Shares are fractions, times are seconds."""

    loss: float = 0.0
    burst: float = 1.0  # mean length of a run of losses
    delay: float = 0.0
    jitter: float = 0.0  # drawn for each datagram, so it reorders
    rate: float | None = None  # bits a second, IP and UDP headers included
    trace: StrPath | CapacityTrace | None = None  # a capacity file to replay in place of `rate`; read at once
    queue: int = 100  # datagrams that may wait for `rate` or `trace`
    outage: tuple[float, float] | None = None  # from and until, counted from the first datagram
    duplicate: float = 0.0
    corrupt: float = 0.0
    seed: int | None = None

    def __post_init__(self) -> None:
        for name in ("loss", "duplicate", "corrupt"):
            _check_number(name, getattr(self, name), 0, 1, note="0% to 100%")
        _check_number("burst", self.burst, 1)
        _check_number("delay", self.delay, 0)
        _check_number("jitter", self.jitter, 0)
        _check_number("queue", self.queue, 1, whole=True)
        if self.rate is not None:
            _check_number("rate", self.rate, 1, note="bits a second")
        if self.seed is not None:
            _check_number("seed", self.seed, 0, whole=True)
        if self.trace is not None and self.rate is not None:
            raise ConfigError("rate and trace both set the link's capacity; give only one")
        if isinstance(self.trace, str | os.PathLike):
            object.__setattr__(self, "trace", load_capacity(self.trace))
        elif not isinstance(self.trace, CapacityTrace | None):
            raise ConfigError(f"trace must be the path of a capacity file, not {type(self.trace).__name__}")
        if self.outage is not None:
            if not (isinstance(self.outage, tuple | list) and len(self.outage) == 2):
                raise ConfigError(f"outage must be two times in seconds, from and until, not {self.outage!r}")
            _check_number("outage's start", self.outage[0], 0)
            _check_number("outage's end", self.outage[1], self.outage[0], note="its start")
            object.__setattr__(self, "outage", tuple(self.outage))


@dataclass(frozen=True, kw_only=True)
class PaperParameters:
    """Vegas's thresholds and TCP's receive window in paper mode, all in packets."""

    alpha: float = 28
    beta: float = 30
    gamma: float = 2
    window: int = 100

    def __post_init__(self) -> None:
        _check_number("paper.alpha", self.alpha, 0)
        _check_number("paper.beta", self.beta, self.alpha, note="paper.alpha")
        _check_number("paper.gamma", self.gamma, 0)
        _check_number("paper.window", self.window, 1, 1024, whole=True)


@dataclass(frozen=True, kw_only=True)
class Config:
    """How one end behaves. The two ends need to agree on `key` only."""

    mode: Literal["adaptive", "paper"] = "adaptive"
    redundancy: float | None = None  # transmissions for each packet; None follows the measured loss
    max_overhead: float | None = None  # cap on repairs sent ahead of a known loss, as a share of the data
    max_rate: float | None = None  # cap on what a connection sends, in bits a second
    key: bytes | None = field(default=None, repr=False)
    idle_timeout: float = 60.0
    connect_timeout: float = 15.0
    max_window: int = 64 << 20  # bytes of the stream that each direction may hold
    max_datagram: int = 1472  # UDP payload bytes
    max_connections: int = 4096
    via: Sequence[str] = ()  # interfaces or local addresses to dial through at once; becomes a tuple, or "auto"
    backup: Sequence[str] = ()  # those that stay idle until the others fail; becomes a tuple, and leaves `via`
    exclude: Sequence[str] = ()  # those that "auto" leaves out, or patterns such as "tun*"; becomes a tuple
    max_rate_via: Mapping[str, float] = field(default_factory=dict, hash=False)  # cap on one link, in each direction
    relay: str | None = None  # "HOST:PORT" or "HOST:PORT/NAME" to meet the peer at, in place of a host and port
    relay_key: bytes | None = field(default=None, repr=False)  # the relay's own, which admits us to it
    latency: float | None = None  # how late a datagram may be, beyond the path's delay; None follows the round trip
    emulate: Emulation | None = None
    emulate_via: Mapping[str, Emulation] = field(default_factory=dict, hash=False)  # for one path, in its place
    paper: PaperParameters = field(default_factory=PaperParameters)

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise ConfigError(f"mode must be 'adaptive' or 'paper', not {self.mode!r}")
        if self.redundancy is not None:
            _check_number("redundancy", self.redundancy, 1, 10, note="1 means no repairs ahead of a loss")
        if self.max_overhead is not None:
            _check_number("max_overhead", self.max_overhead, 0, 9, note="0% to 900%")
        if self.max_rate is not None:
            _check_rate("max_rate", self.max_rate)
        for name, key in ("key", self.key), ("relay_key", self.relay_key):
            if key is not None and not (isinstance(key, bytes) and len(key) == KEY_BYTES):
                raise ConfigError(f"{name} must be {KEY_BYTES} random bytes, as load_key() returns them")
        if self.relay is not None:
            object.__setattr__(self, "relay", str(parse_relay(self.relay)))
        if self.latency is not None:
            _check_number("latency", self.latency, 0.001, 30, note="seconds, so 1ms to 30s")
        _check_number("idle_timeout", self.idle_timeout, 0.001, note="seconds")
        _check_number("connect_timeout", self.connect_timeout, 0.001, note="seconds")
        _check_number("max_window", self.max_window, 64 << 10, 1 << 30, whole=True, note="64 KiB to 1 GiB")
        _check_number("max_datagram", self.max_datagram, 548, 1472, whole=True)
        _check_number("max_connections", self.max_connections, 1, whole=True)
        if self.emulate is not None:
            _check_type("emulate", self.emulate, Emulation)
        _check_type("paper", self.paper, PaperParameters)
        self._settle_links()
        self._settle_by_link("emulate_via", lambda name, emulation: _check_type(name, emulation, Emulation))
        self._settle_by_link("max_rate_via", _check_rate)
        for name in self.max_rate_via:
            if name in (AUTO, "none") or is_pattern(name):
                raise ConfigError(f"a cap on one link needs the name of an interface or a local address, not {name!r}")

    def _settle_links(self) -> None:
        given, backup = path_names("via", self.via), path_names("backup", self.backup)
        exclude = path_names("exclude", self.exclude)
        if AUTO in exclude:
            raise ConfigError("exclude cannot be 'auto'; name the interfaces or addresses that auto must leave out")
        if AUTO in backup:
            raise ConfigError("backup cannot be 'auto'; name the interfaces or addresses to keep idle")
        via = tuple(name for name in given if name not in backup)
        if given and not via:
            raise ConfigError("everything in via is also a backup; at least one path must carry the data")
        object.__setattr__(self, "via", AUTO if via == (AUTO,) else via)
        object.__setattr__(self, "backup", backup)
        object.__setattr__(self, "exclude", exclude)

    def _settle_by_link(self, setting: str, check: Callable[[str, Any], None]) -> None:
        given = getattr(self, setting)
        _check_type(setting, given, Mapping)
        for name, value in given.items():
            check(f"{setting}[{name!r}]", value)
        object.__setattr__(self, setting, {path_name(setting, name): value for name, value in given.items()})


def finds_links(config: Config) -> bool:
    """Whether `auto` is in force. Backups or exclusions alone imply it, as the system might choose that very link."""
    return config.via == AUTO or (not config.via and bool(config.backup or config.exclude))


def emulation_for(config: Config, *names: str | None) -> Emulation | None:
    """What spoils a path that goes by these names, the first that has its own emulation winning."""
    if config.emulate_via:
        for name in filter(None, names):
            if emulation := config.emulate_via.get(one_spelling(name)):
                return emulation
    return config.emulate


def _check_number(
    name: str, value: float, least: float, most: float = math.inf, *, whole: bool = False, note: str = ""
) -> None:
    numeric = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if numeric and least <= value <= most and value <= sys.float_info.max:  # NaN fails every comparison
        return
    kind = "a whole number" if whole else "a number"
    span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise ConfigError(f"{name} must be {kind} {span}{f' ({note})' if note else ''}, not {value!r}")


def _check_rate(name: str, rate: float) -> None:
    _check_number(name, rate, MIN_RATE, note="bits a second, so 8kbit or 1kB/s")


def _check_type(name: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise ConfigError(f"{name} must be an instance of {expected.__name__}, not {type(value).__name__}")

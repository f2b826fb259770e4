"""The flags that every transfer command shares."""

import functools
import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import click

from tcpnc_udp.cli.arguments.mistakes import PATHS_ARE_THE_DIALLERS
from tcpnc_udp.config import Config, load_key
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.config.reading import (
    KEY_FILES,
    LINK_LISTS,
    lay_over,
    load_over,
    read_caps,
    read_emulations,
    read_setting,
)
from tcpnc_udp.config.settings import MODES, finds_links

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]

# Only for completion: whoever opens the file reports what is wrong with it.
FILE = click.Path(readable=False, allow_dash=True)


@dataclass(frozen=True)
class Flags:
    config: Config
    family: socket.AddressFamily
    verbosity: int
    log_format: str
    stats: str | None
    trace: str | None
    settings_files: tuple[str | None, ...]
    progress: bool = False  # whether to tell a person how things stand


_SETTINGS: list[Decorator] = [
    click.option("--key-file", type=FILE, metavar="FILE", help="Talk only to a peer with this key (see keygen)."),
    click.option("--config", type=FILE, metavar="FILE", help="Read settings from a TOML file; flags override it."),
    click.option("--mode", type=click.Choice(MODES, case_sensitive=False), help="How to send.  [default: adaptive]"),
    click.option("--redundancy", metavar="auto|R", help="Transmissions for each packet, 1 to 10.  [default: auto]"),
    click.option("--max-overhead", metavar="PERCENT", help="Cap repairs sent ahead of a loss, for metered links."),
    click.option(
        "--max-rate",
        metavar="[LINK=]RATE",
        multiple=True,
        help="Send no faster than this, such as 10mbit or 2MB/s. With a link of --via, cap that link both ways.",
    ),
    click.option("--connect-timeout", metavar="SECONDS", help="Give up connecting after so long.  [default: 15]"),
    click.option("--idle-timeout", metavar="SECONDS", help="Give up on a peer silent for so long.  [default: 60]"),
    click.option(
        "--emulate",
        metavar="SPEC",
        multiple=True,
        help="Spoil what this end sends, with any of: loss=5%, burst=4, delay=50ms, jitter=5ms, rate=10mbit, "
        "trace=FILE, queue=100, outage=5s-8s, duplicate=1%, corrupt=1%, seed=1; and via=NAME, for one path only.",
    ),
]
_RUNNING: list[Decorator] = [
    click.option("-4", "ipv4", is_flag=True, help="Use IPv4 only."),
    click.option("-6", "ipv6", is_flag=True, help="Use IPv6 only."),
    click.option("-v", "--verbose", count=True, help="Log connections to standard error; twice for more."),
    click.option("--log-format", type=click.Choice(["text", "json"]), default="text", help="How to write the log."),
    click.option("--stats", type=FILE, metavar="FILE", help="Write the final figures as JSON."),
    click.option("--trace", type=FILE, metavar="FILE", help="Record figures as JSON lines, for plot."),
]
_PATHS: list[Decorator] = [
    click.option(
        "--via",
        metavar="auto|LINK,...",
        multiple=True,
        help="Use these interfaces or local addresses at once; auto takes all that reach the peer.",
    ),
    click.option("--backup", metavar="LINK,...", multiple=True, help="Keep these idle until the others fail."),
    click.option("--exclude", metavar="LINK,...", multiple=True, help="Keep these out of auto, such as docker0,tun*."),
]
_RELAY: list[Decorator] = [
    click.option("--relay", metavar="HOST:PORT[/NAME]", help="Meet the peer at a relay, with no open port."),
    click.option("--relay-key-file", type=FILE, metavar="FILE", help="The relay's own key, if it has one."),
]
_TYPED = ("mode", "redundancy", "max_overhead", "connect_timeout", "idle_timeout", "relay", "latency")

progress_option = click.option(
    "--progress/--no-progress", default=None, help="Show a progress bar and a summary.  [default: on a terminal]"
)


def setting_options(callback: Callback) -> Callback:
    """The flags that make a Config, passed on as they were typed."""
    return _decorate(callback, _SETTINGS)


def path_options(callback: Callback) -> Callback:
    """--via, --backup and --exclude, for a command that connects. It goes above `transfer_options`."""
    return _decorate(callback, _PATHS)


def relay_options(callback: Callback) -> Callback:
    """--relay and its key. It goes above `transfer_options`."""
    return _decorate(callback, _RELAY)


def transfer_options(callback: Callback) -> Callback:
    """All the shared flags, with `path_options` and `progress_option` if there, passed on as one argument, `flags`."""

    @functools.wraps(callback)
    def gather(
        *, ipv4: bool, ipv6: bool, verbose: int, log_format: str, stats: str | None, trace: str | None, **given: Any
    ) -> Any:
        from tcpnc_udp.cli.display import logs

        logs.configure(verbose, log_format)
        if ipv4 and ipv6:
            raise click.UsageError("-4 and -6 exclude each other")
        if "-" in (stats, trace):
            raise click.UsageError("--stats and --trace need a file, since standard output carries only the stream")
        family = socket.AF_INET if ipv4 else socket.AF_INET6 if ipv6 else socket.AF_UNSPEC
        if (progress := given.pop("progress", None)) is None:
            progress = os.isatty(2) and log_format == "text"
        command = click.get_current_context().command
        files = [given.get(name) for name in ("config", *KEY_FILES)]
        listens = given.get("listen") or command.name in ("recv", "serve")
        has_links, names_links = "via" in given, any(map(given.get, LINK_LISTS))
        caps_link = any("=" in cap for cap in given["max_rate"])
        config = take_config(given, getattr(command, "setting_defaults", {}))
        dials = has_links and (config.relay or not listens)
        if names_links and not dials:
            raise click.UsageError(PATHS_ARE_THE_DIALLERS)
        if caps_link and not dials:
            raise click.UsageError("--max-rate LINK=RATE belongs to the end that connects, and holds both ways")
        for name in _unused_emulations(config) if dials else ():
            logs.warning(f"an emulation has via={name}, but --via and --backup name no such link")
        flags = Flags(config, family, verbose, log_format, stats, trace, (*files, *_recordings(config)), progress)
        return callback(flags=flags, **given)

    return _decorate(gather, _SETTINGS + _RUNNING)


def take_config(given: dict[str, Any], defaults: Mapping[str, Any] | None = None) -> Config:
    """Remove the setting flags from `given`, and lay them over the config file, and that over a command's defaults."""
    changes = {name: read_setting(name, text) for name in _TYPED if (text := given.pop(name, None)) is not None}
    changes |= {name: read_setting(name, ",".join(lists)) for name in LINK_LISTS if (lists := given.pop(name, ()))}
    caps = given.pop("max_rate", ())
    changes |= read_caps([caps] if isinstance(caps, str) else caps)
    changes |= {key: load_key(path) for name, key in KEY_FILES.items() if (path := given.pop(name, None)) is not None}
    if phrases := given.pop("emulate"):
        changes |= read_emulations(phrases)
    path, defaults = given.pop("config"), defaults or {}
    config = Config(**defaults) if path is None else load_over(path, defaults)
    return Config(**lay_over(vars(config), changes))


def _unused_emulations(config: Config) -> list[str]:
    """At a dialling end. Which links `auto` will find is not known yet."""
    if finds_links(config):
        return []
    return [name for name in config.emulate_via if name not in (*config.via, *config.backup)]


def _recordings(config: Config) -> list[str | None]:
    traces = [link.trace for link in (config.emulate, *config.emulate_via.values()) if link]
    return [trace.path for trace in traces if isinstance(trace, CapacityTrace)]


class Quantity(click.ParamType):  # type: ignore[type-arg]
    """A flag's value, read as a config file's would be."""

    name = "quantity"

    def __init__(self, reader: Callable[[str], float], least: float, most: float) -> None:
        self._reader, self._least, self._most = reader, least, most

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            quantity = self._reader(str(value))
        except ValueError as error:
            self.fail(f"cannot read {value!r}: {error}", param, ctx)
        if not self._least <= quantity <= self._most:
            self.fail(f"{value} is not from {self._least} to {self._most}", param, ctx)
        return quantity


def _decorate(callback: Callback, options: list[Decorator]) -> Callback:
    for option in reversed(options):
        callback = option(callback)
    return callback

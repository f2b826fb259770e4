"""From config files, flags and emulation phrases to settings. All three go through the same readers."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from tcpnc_udp.config import values
from tcpnc_udp.config.keys import hide_keys, load_key
from tcpnc_udp.config.paths import path_name
from tcpnc_udp.config.settings import Config, Emulation, PaperParameters
from tcpnc_udp.config.text import StrPath, read_text
from tcpnc_udp.errors import ConfigError

Reader = Callable[[str], object]
Pairs = Iterable[tuple[str, object]]

_FORMAT_VERSION = 1
_BACKSLASH_ADVICE = (
    "between double quotes a backslash begins an escape, such as \\t for a tab; "
    "write the path with / between directories, or put it in single quotes, which keep backslashes as they are"
)


def _unless(word: str, reader: Reader) -> Reader:
    """Let `word` stand for None."""

    def read(text: str) -> object:
        try:
            return None if text.strip().lower() == word else reader(text)
        except ValueError as error:
            raise ValueError(f"{error} (or '{word}')") from None

    return read


_SETTINGS: dict[str, Reader] = {
    "mode": lambda text: text.strip().lower(),
    "redundancy": _unless("auto", values.number),
    "max_overhead": _unless("none", values.percentage),
    "max_rate": _unless("none", values.bit_rate),
    "relay": _unless("none", str),
    "latency": _unless("auto", values.delay),
    "idle_timeout": values.seconds,
    "connect_timeout": values.seconds,
    "max_window": values.size,
    "max_datagram": values.size,
    "max_connections": values.whole_number,
}
_EMULATION: dict[str, Reader] = {
    "loss": values.share,
    "burst": values.number,
    "delay": values.delay,
    "jitter": values.delay,
    "rate": values.bit_rate,
    "trace": values.file_name,
    "queue": values.whole_number,
    "outage": values.span,
    "duplicate": values.share,
    "corrupt": values.share,
    "seed": values.whole_number,
}
_EMULATION_NAMES = (*_EMULATION, "via")
_PAPER: dict[str, Reader] = {
    "alpha": values.number,
    "beta": values.number,
    "gamma": values.number,
    "window": values.whole_number,
}
LINK_LISTS = ("via", "backup", "exclude")  # Config reads these itself
KEY_FILES = {"key_file": "key", "relay_key_file": "relay_key"}  # and the setting that each fills
_TOP_LEVEL = (*_SETTINGS, *LINK_LISTS, *KEY_FILES, "version", "emulate", "paper")
_PLACES = {"at the top, before any [table]": _TOP_LEVEL, "under [emulate]": _EMULATION, "under [paper]": _PAPER}
# Other tools' words for emulation settings, which the nearest spelling would get wrong.
_OTHER_WORDS = {
    **dict.fromkeys(
        ("latency", "lag", "rtt", "ping", "round_trip"),
        "write 'delay', which is one way: for a round trip of 50 ms, give each end delay=25ms",
    ),
    **dict.fromkeys(("bandwidth", "bw", "speed", "bitrate", "capacity"), "did you mean 'rate'?"),
    **dict.fromkeys(("drop", "plr", "packet_loss"), "did you mean 'loss'?"),
    **dict.fromkeys(("limit", "buffer"), "did you mean 'queue', which counts datagrams?"),
    "reorder": "write 'jitter', which reorders",
}


def load_config(path: StrPath) -> Config:
    """Read a TOML config file. A `key_file` or `trace` in it is relative to the file's own directory."""
    return load_over(path, {})


def load_over(path: StrPath, defaults: Mapping[str, Any]) -> Config:
    """As `load_config`, for a command that has its own defaults for what the file does not name."""
    label = f"config file {os.fspath(path)}"
    text = read_text(path, label)
    try:
        return _build_config(_parse_toml(text), os.path.dirname(os.path.expanduser(path)), defaults)
    except ConfigError as error:
        raise ConfigError(hide_keys(f"{label}: {error}")) from None


def parse_emulation(phrase: str) -> Emulation:
    """Read what `--emulate` takes, such as "loss=5%,delay=50ms,rate=10mbit"."""
    via, pairs = _split_entry(phrase)
    if via:
        raise ConfigError(f"an Emulation has no via; write Config(emulate_via={{{via!r}: parse_emulation(...)}})")
    return _build_emulation(pairs, "")


def read_emulations(entries: Iterable[object], directory: str = "") -> dict[str, Any]:
    """Config's `emulate` and `emulate_via`, from phrases or tables. Entries for the same path add up."""
    gathered: dict[str | None, list[tuple[str, object]]] = {}
    for via, pairs in map(_split_entry, entries):
        gathered.setdefault(via, []).extend(pairs)
    by_path = {via: _build_emulation(pairs, directory) for via, pairs in gathered.items()}
    return {"emulate": by_path.pop(None, None), "emulate_via": by_path}


def read_caps(entries: Iterable[object]) -> dict[str, Any]:
    """Config's `max_rate` and `max_rate_via`, if given, from entries such as "10mbit" and "wwan0=2mbit".

    The last entry for a link counts. Its rate is None if that says "none".
    """
    caps: dict[str, Any] = {}
    for entry in entries:
        # A comma between digits stays in its value, to be refused there, unless an address follows it.
        parts = re.split(r";|,(?!\d)|,(?=[^,]*=)", entry) if isinstance(entry, str) else [entry]
        for part in parts:
            if isinstance(part, str) and "=" in part:
                link, _, rate = map(str.strip, part.partition("="))
                by_link = caps.setdefault("max_rate_via", {})
                by_link[path_name("max_rate", link)] = _read_value(f"max_rate of {link}", rate, _SETTINGS["max_rate"])
            else:
                caps["max_rate"] = _read_value("max_rate", part, _SETTINGS["max_rate"])
    return caps


def lay_over(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A change to one link's cap leaves those of the others."""
    caps = {**settings.get("max_rate_via", {}), **changes.get("max_rate_via", {})}
    return {**settings, **changes, "max_rate_via": {link: rate for link, rate in caps.items() if rate is not None}}


def read_setting(name: str, text: str) -> Any:
    """The value of one of Config's plain fields, from its text."""
    if name in LINK_LISTS:
        setting: dict[str, Any] = {name: text}
        return getattr(Config(**setting), name)
    return _read_value(name, text, _SETTINGS[name])


def _split_entry(entry: object) -> tuple[str | None, Pairs]:
    """The path that an entry of `emulate` names, if any, and its other settings."""
    pairs = _split_phrase(entry) if isinstance(entry, str) else _pairs("emulate", entry)
    table = _known_names(pairs, _EMULATION_NAMES)
    return path_name("via", table.pop("via")) if "via" in table else None, table.items()


def _build_emulation(pairs: Pairs, directory: str) -> Emulation:
    typed = dict(pairs := list(pairs))
    settings = _read_table(pairs, _EMULATION)
    if "trace" in settings:
        settings["trace"] = _beside(directory, "trace", str(typed["trace"]))
    return Emulation(**settings)


def _split_phrase(phrase: str) -> Pairs:
    # A comma between digits stays in its value, to be refused there by name.
    parts = re.split(r";|,(?!\d)|(?<![\s=])\s+(?=[A-Za-z_-]+\s*=)", phrase)
    for part in filter(str.strip, parts):
        name, equals, value = part.partition("=")
        if not equals:
            raise ConfigError(f"cannot read {part.strip()!r}: write NAME=VALUE, such as loss=5%,delay=50ms")
        yield name, value.strip()


def _beside(directory: str, name: str, typed: str) -> str:
    """The path that a setting names. One that backslashes have spoilt is refused here, where the cause is known."""
    path = os.path.join(directory, os.path.expanduser(typed.strip()))
    if not os.path.exists(path):
        if re.search(r"[\b\t\n\f\r]", typed):
            raise ConfigError(f"{name} has a control character in its path: {_BACKSLASH_ADVICE}")
        if "\\" in typed and os.sep == "/":
            raise ConfigError(f"{name}: there is no file {path}; on this system, write / between directories, not \\")
    return path


def _parse_toml(text: str) -> dict[str, Any]:
    import tomllib  # most runs have no config file

    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"not valid TOML: {error}; {_toml_advice(text, str(error))}") from None
    except (ValueError, RecursionError):
        raise ConfigError("a value is too large to read") from None


def _toml_advice(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if re.match(r'[^#]*"[^"]*\\', line):
        return _BACKSLASH_ADVICE
    if re.match(r"[^#]*\\", line):
        return "write a path in single straight quotes: key_file = 'keys/tcpnc.key'"
    return 'write name = value, with words and units in straight quotes: loss = "5%"'


def _build_config(document: Mapping[str, object], directory: str, defaults: Mapping[str, Any]) -> Config:
    if (version := document.get("version", _FORMAT_VERSION)) not in (_FORMAT_VERSION, str(_FORMAT_VERSION)):
        raise ConfigError(f"it has format version {version!r}, and this release reads version {_FORMAT_VERSION}")
    table = _known_names(document.items(), _TOP_LEVEL)
    caps = table.pop("max_rate", [])
    settings = {name: _read_value(name, value, _SETTINGS[name]) for name, value in table.items() if name in _SETTINGS}
    settings |= read_caps(caps if isinstance(caps, list) else [caps])
    settings |= {name: table[name] for name in LINK_LISTS if name in table}
    for name, setting in KEY_FILES.items():
        if (key_file := table.get(name)) is not None:
            if not isinstance(key_file, str):
                raise ConfigError(f"{name} must be a path in quotes")
            settings[setting] = load_key(_beside(directory, name, key_file))
    emulate = table.get("emulate", [])
    settings |= read_emulations(emulate if isinstance(emulate, list) else [emulate], directory)
    settings["paper"] = PaperParameters(**_read_table(_pairs("paper", table.get("paper", {})), _PAPER))
    return Config(**lay_over(defaults, settings))


def _pairs(name: str, table: object) -> Pairs:
    if not isinstance(table, dict):
        raise ConfigError(f"{name} must be a table: write [{name}] on a line above its settings")
    return table.items()


def _read_table(pairs: Pairs, readers: Mapping[str, Reader]) -> dict[str, Any]:
    return {name: _read_value(name, value, readers[name]) for name, value in _known_names(pairs, readers).items()}


def _read_value(name: str, value: object, reader: Reader) -> Any:
    if isinstance(value, dict | list):
        raise ConfigError(f"{name} must be a single value")
    try:
        return reader(str(value))
    except ValueError as error:
        raise ConfigError(f"cannot read {name} = {value!r}: {error}") from None


def _known_names(pairs: Pairs, known: Collection[str]) -> dict[str, object]:
    table: dict[str, object] = {}
    for typed, value in pairs:
        name = re.sub(r"[-\s]", "_", typed.strip().lower())
        if name not in known:
            raise ConfigError(f"unknown setting {typed.strip()!r}; {_advice(name, known)}")
        if name in table:
            raise ConfigError(f"{name} is given twice")
        table[name] = value
    return table


def _advice(name: str, known: Collection[str]) -> str:
    import difflib

    if name in _OTHER_WORDS and known == _EMULATION_NAMES:
        return _OTHER_WORDS[name]
    if name == "max_rate_via":
        return 'a link\'s cap goes in max_rate, as in max_rate = ["wwan0=2mbit"]'
    for place, names in _PLACES.items():
        if name in names:
            return f"in a config file it belongs {place}"
    if nearest := difflib.get_close_matches(name, known, n=1, cutoff=0.6):
        return f"did you mean {nearest[0]!r}?"
    return f"the settings here are {', '.join(known)}"

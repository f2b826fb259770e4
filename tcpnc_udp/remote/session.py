"""What the user wants of the far machine. RFC 4254, sections 6 and 7, has the same list."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from tcpnc_udp.remote.places import Forward, Place


class Work(StrEnum):
    SHELL = "shell"
    COMMAND = "command"
    SUBSYSTEM = "subsystem"
    CONNECTION = "connection"  # -W
    NONE = "none"  # -N


class Size(NamedTuple):
    rows: int = 0
    columns: int = 0
    width: int = 0  # in pixels
    height: int = 0


@dataclass(frozen=True)
class Terminal:
    name: bytes  # TERM
    size: Size = field(default_factory=Size)
    modes: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Session:
    work: Work
    argument: bytes = b""  # the command, the subsystem's name, or the place to connect to
    terminal: Terminal | None = None
    forwards: tuple[Forward, ...] = ()  # that listen on the far machine
    agent: Place | None = None  # on the near machine

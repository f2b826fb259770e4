"""A terminal's modes and size. Modes go by their POSIX names, since their numbers differ between systems."""

import contextlib
import fcntl
import os
import struct
import termios
from collections.abc import Mapping
from typing import Any

from tcpnc_udp.remote.session import Size

_INPUT, _OUTPUT, _CONTROL, _LOCAL, _INPUT_SPEED, _OUTPUT_SPEED, _KEYS = range(7)  # in termios's list
_FLAGS = {
    _INPUT: "IGNPAR PARMRK INPCK ISTRIP INLCR IGNCR ICRNL IUCLC IXON IXANY IXOFF IMAXBEL IUTF8",
    _OUTPUT: "OPOST OLCUC ONLCR OCRNL ONOCR ONLRET",
    _LOCAL: "ISIG ICANON XCASE ECHO ECHOE ECHOK ECHONL NOFLSH TOSTOP IEXTEN ECHOCTL ECHOKE PENDIN",
}
_KEY_NAMES = (
    "VINTR VQUIT VERASE VKILL VEOF VEOL VEOL2 VSTART VSTOP VSUSP VDSUSP VREPRINT VWERASE VLNEXT VSTATUS VDISCARD"
)
_SPEEDS = {"ISPEED": _INPUT_SPEED, "OSPEED": _OUTPUT_SPEED}
_CONSTANTS = {"IUTF8": 0x4000} | vars(termios)  # Python lacks it before 3.13; Linux and macOS agree on it
_BAUDS = {code: int(name[1:]) for name, code in _CONSTANTS.items() if name[0] == "B" and name[1:].isdecimal()}
_NO_KEY = 255
_SIZE = struct.Struct("4H")


def _known(names: str) -> list[tuple[str, int]]:
    return [(name, _CONSTANTS[name]) for name in names.split() if name in _CONSTANTS]


def read_modes(terminal: int) -> dict[str, int]:
    attributes, disabled = termios.tcgetattr(terminal), os.fpathconf(terminal, "PC_VDISABLE")
    modes = {name: int(bool(attributes[at] & bit)) for at, names in _FLAGS.items() for name, bit in _known(names)}
    for name, index in _known(_KEY_NAMES):
        key = ord(attributes[_KEYS][index])
        modes[name] = _NO_KEY if key == disabled else key
    return modes | {name: _BAUDS.get(attributes[at], 9600) for name, at in _SPEEDS.items()}


def set_modes(terminal: int, modes: Mapping[str, int]) -> None:
    """Modes that this system does not have are passed over."""
    attributes, disabled = termios.tcgetattr(terminal), os.fpathconf(terminal, "PC_VDISABLE")
    for at, names in _FLAGS.items():
        for name, bit in _known(names):
            if name in modes:
                attributes[at] = attributes[at] | bit if modes[name] else attributes[at] & ~bit
    for name, index in _known(_KEY_NAMES):
        if (key := modes.get(name)) is not None:
            attributes[_KEYS][index] = key if key in range(_NO_KEY) else disabled
    for name, at in _SPEEDS.items():
        if baud := modes.get(name):  # a speed of 0 would hang up
            attributes[at] = _CONSTANTS.get(f"B{baud}", attributes[at])
    termios.tcsetattr(terminal, termios.TCSANOW, attributes)


def raw(attributes: list[Any]) -> list[Any]:
    """These attributes, changed so that every key passes as it is and the far terminal alone interprets it."""
    changed: list[Any] = [*attributes[:_KEYS], list(attributes[_KEYS])]
    for at, names in (
        (_INPUT, "ISTRIP INLCR IGNCR ICRNL IUCLC IXON IXANY IXOFF"),
        (_OUTPUT, "OPOST"),
        (_LOCAL, "ISIG ICANON ECHO ECHOE ECHOK ECHONL IEXTEN"),
    ):
        for _, bit in _known(names):
            changed[at] &= ~bit
    changed[_KEYS][termios.VMIN], changed[_KEYS][termios.VTIME] = 1, 0
    return changed


def read_size(terminal: int) -> Size:
    try:
        return Size(*_SIZE.unpack(fcntl.ioctl(terminal, termios.TIOCGWINSZ, bytes(_SIZE.size))))
    except OSError:
        return Size()


def set_size(terminal: int, size: Size) -> None:
    with contextlib.suppress(OSError):
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, _SIZE.pack(*size))

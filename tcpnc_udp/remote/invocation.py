"""ssh's command line, read as ssh reads it, and put together again with changes."""

import functools
import os
import re
import subprocess
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

from tcpnc_udp.errors import ConfigError

_TAKE_A_VALUE = "BDEFIJLOQRSWbceilmopw"

Option = tuple[str, ...]  # ("-v",) or ("-p", "22")


@dataclass(frozen=True)
class Invocation:
    before: tuple[Option, ...]
    destination: str | None
    after: tuple[Option, ...]  # kept apart, because a user or port in the destination wins over these
    command: tuple[str, ...]

    def has(self, letters: str) -> bool:
        """Whether any of these options was given."""
        return any(option[0][1] in letters for option in self.before + self.after)

    def value(self, letter: str) -> str:
        return next(option[1] for option in self.before + self.after if option[0][1] == letter)

    def words(
        self, *first: str, settings: Mapping[str, str] | None = None, without: str = "", command: str | None = None
    ) -> list[str]:
        """The call to ssh. `settings` win over the user's, because ssh keeps the first value that it meets."""
        words = ["ssh", *first, *(f"-o{name}={value}" for name, value in (settings or {}).items())]
        before, after = (
            [word for option in options if option[0][1] not in without for word in option]
            for options in (self.before, self.after)
        )
        if self.destination is None:
            return words + before
        middle = [self.destination, *after, "--"] if after else ["--", self.destination]
        return [*words, *before, *middle, *(self.command if command is None else [command])]


@functools.cache
def ssh_is_at_least(major: int, minor: int) -> bool:
    """An ssh that does not tell its version counts as new."""
    try:
        answer = subprocess.run(["ssh", "-V"], stdin=subprocess.DEVNULL, capture_output=True)
    except OSError:
        return True
    version = re.search(rb"OpenSSH\D*(\d+)\.(\d+)", answer.stderr)
    return version is None or (int(version[1]), int(version[2])) >= (major, minor)


def become(words: list[str]) -> NoReturn:
    try:
        os.execvp(words[0], words)
    except OSError as error:
        raise OSError(f"cannot run {words[0]}: {error.strerror}") from None


def split(words: Sequence[str], valued: Collection[str]) -> tuple[list[str], Invocation]:
    """Take the long options out, of which those in `valued` take a value, and read the rest as ssh's.

    As for ssh, options may stand on both sides of the destination, and end at `--` or at the command.
    """
    long: list[str] = []
    sides: tuple[list[Option], list[Option]] = [], []
    operands: list[str] = []
    rest = iter(words)
    for word in rest:
        if word == "--":
            break
        if word.startswith("--") or word == "-h":
            long += [word, _value(word, rest)] if word in valued else [word]
        elif word.startswith("-") and word != "-":
            sides[len(operands)].extend(_unbundle(word, rest))
        else:
            operands.append(word)
            if len(operands) == 2:
                break
    operands += rest
    return long, Invocation(tuple(sides[0]), operands[0] if operands else None, tuple(sides[1]), tuple(operands[1:]))


def _unbundle(word: str, rest: Iterator[str]) -> Iterator[Option]:
    for after, letter in enumerate(word[1:], 2):
        if letter in _TAKE_A_VALUE or (letter == "P" and ssh_is_at_least(9, 4)):
            yield f"-{letter}", word[after:] or _value(f"-{letter}", rest)
            return
        if not letter.isalnum():
            raise ConfigError(f"cannot read the option {word!r}")
        yield (f"-{letter}",)


def _value(option: str, rest: Iterator[str]) -> str:
    if (value := next(rest, None)) is None:
        raise ConfigError(f"{option} needs a value")
    return value

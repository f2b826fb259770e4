"""Failures in the words that the user sees."""

import contextlib
import signal
from collections.abc import Iterator

import click


class Failure(click.ClickException):
    """A network or I/O failure: exit status 1."""


class InputFailure(Failure):
    """What was to be sent cannot be read."""


class OutputFailure(Failure):
    """What arrived cannot be written."""


class Interrupted(Exception):
    def __init__(self, number: signal.Signals) -> None:
        super().__init__(f"stopped by {number.name}")
        self.signal = number


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


@contextlib.contextmanager
def failing_as(action: str, kind: type[Failure] = Failure) -> Iterator[None]:
    """Turn an OSError into a Failure that says what was being done."""
    try:
        yield
    except OSError as error:
        raise kind(f"{action}: {error.strerror or describe(error)}") from error


def reading(name: str) -> contextlib.AbstractContextManager[None]:
    return failing_as(f"cannot read {name}", InputFailure)


def writing(name: str) -> contextlib.AbstractContextManager[None]:
    return failing_as(f"cannot write {name}", OutputFailure)

"""Log lines on standard error, rendered by structlog."""

import contextlib
import functools
import logging
import re
import sys
from collections.abc import MutableMapping
from typing import Any

import click

from tcpnc_udp.cli.failures import describe

_logger = logging.getLogger("tcpnc_udp.cli")


class _Handler(logging.Handler):
    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        # That nobody reads the log any more is no reason to drop the stream.
        with contextlib.suppress(OSError):
            if sys.stderr:  # looked up each time, because the progress bar stands in for it while it shows
                sys.stderr.write(_formatter(self.as_json).format(record) + "\n")


_handler = _Handler()


def configure(verbosity: int, log_format: str) -> None:
    _handler.as_json = log_format == "json"
    if verbosity:
        prepare()
    logging.getLogger().addHandler(_handler)
    logging.getLogger("tcpnc_udp").setLevel((logging.WARNING, logging.INFO, logging.DEBUG)[min(verbosity, 2)])


def prepare() -> None:
    """Load what a line needs now: not in the middle of a handshake, or when no descriptor is left to load it with."""
    _formatter(_handler.as_json)


def info(event: str, *, always: bool = False, **fields: object) -> None:
    if always or _logger.isEnabledFor(logging.INFO):
        _logger.handle(_logger.makeRecord(_logger.name, logging.INFO, "", 0, event, (), None, extra=fields))


def warning(event: str, **fields: object) -> None:
    _logger.warning(event, extra=fields)


def last_words(message: str) -> None:
    """The one line that says why the command failed."""
    if _handler.as_json:
        _logger.error(message)
    else:
        click.echo(f"tcpnc: {message}", err=True)


@functools.cache
def _formatter(as_json: bool) -> logging.Formatter:
    """Built for the first line: importing structlog is slow, and most runs log nothing."""
    from structlog import processors, stdlib

    stamp = processors.TimeStamper(fmt="iso") if as_json else processors.TimeStamper(fmt="%H:%M:%S", utc=False)
    return stdlib.ProcessorFormatter(
        foreign_pre_chain=[stdlib.ExtraAdder()],
        processors=[
            stdlib.add_log_level,
            stamp,
            _name_the_exception,
            stdlib.ProcessorFormatter.remove_processors_meta,
            processors.JSONRenderer(default=str) if as_json else _as_text,
        ],
    )


def _as_text(_logger: object, _method: str, event: MutableMapping[str, Any]) -> str:
    """structlog's console renderer takes other arguments, and pads differently, from one version to the next."""
    head = f"{event.pop('timestamp')} [{event.pop('level')}] {event.pop('event')}"
    return " ".join([head, *(f"{name}={_quoted(str(value))}" for name, value in event.items())])


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[!-~]+", text) else repr(text)


def _name_the_exception(_logger: object, _method: str, event: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    """In place of a traceback, whose local variables could show a key."""
    if isinstance(details := event.pop("exc_info", None), tuple) and details[1]:
        event["error"] = f"{type(details[1]).__name__}: {describe(details[1])}"
    return event

"""Log lines on standard error, as text or as JSON."""

import contextlib
import logging
import re
import sys

import click

from tcpnc_udp.cli.failures import describe

_logger = logging.getLogger("tcpnc_udp.cli")
_RECORDS_OWN = {*vars(logging.makeLogRecord({})), "message", "asctime"}  # any other attribute came as `extra`


class _Handler(logging.Handler):
    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and (error := record.exc_info[1]):  # no traceback, which could show a key
            record.error = f"{type(error).__name__}: {describe(error)}"
        record.exc_info = None
        # That nobody reads the log any more is no reason to drop the stream.
        with contextlib.suppress(OSError):
            if sys.stderr:  # looked up each time, because the progress bar stands in for it while it shows
                sys.stderr.write(self.format(record) + "\n")


_handler = _Handler()


def configure(verbosity: int, log_format: str) -> None:
    """Loads all that a line needs: later would be in mid-transfer, or when no descriptor is left to load it with."""
    _handler.as_json = log_format == "json"
    _handler.setFormatter(_json_formatter() if _handler.as_json else _Text())
    logging.getLogger().addHandler(_handler)
    logging.getLogger("tcpnc_udp").setLevel((logging.WARNING, logging.INFO, logging.DEBUG)[min(verbosity, 2)])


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


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {name: value for name, value in vars(record).items() if name not in _RECORDS_OWN}
        head = f"{self.formatTime(record, '%H:%M:%S')} [{record.levelname.lower()}] {record.getMessage()}"
        return " ".join([head, *(f"{name}={_quoted(str(value))}" for name, value in fields.items())])


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[!-~]+", text) else repr(text)


def _json_formatter() -> logging.Formatter:
    from structlog import processors, stdlib  # this takes a third of a command's start, so text does without

    return stdlib.ProcessorFormatter(
        foreign_pre_chain=[stdlib.ExtraAdder()],
        processors=[
            stdlib.add_log_level,
            processors.TimeStamper(fmt="iso"),
            stdlib.ProcessorFormatter.remove_processors_meta,
            processors.JSONRenderer(default=str),
        ],
    )

"""Where the process starts, and where every way of ending becomes one line and an exit status."""

import contextlib
import os
import signal
import sys
from typing import NoReturn

import click

from tcpnc_udp.cli.arguments.mistakes import advise
from tcpnc_udp.cli.commands.netcat import netcat
from tcpnc_udp.cli.failures import Interrupted, describe
from tcpnc_udp.config.keys import hide_keys
from tcpnc_udp.errors import ConfigError


def main(words: list[str] | None = None) -> NoReturn:
    _occupy_closed_descriptors()
    try:
        status = netcat.main(words, prog_name="tcpnc", standalone_mode=False)
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "tcpnc"
        advice = advise(error.option_name, path) if isinstance(error, click.NoSuchOption) else None
        _exit(2, f"{advice or error.format_message().rstrip('.')} (see '{path} --help')")
    except click.ClickException as error:
        _exit(error.exit_code, error.format_message())
    except ConfigError as error:
        _exit(2, str(error))
    except (OSError, ImportError) as error:
        _exit(1, describe(error))
    except Interrupted as error:
        _die_by(error.signal)
    except (click.Abort, KeyboardInterrupt):
        _die_by(signal.SIGINT)
    sys.exit(status or 0)


def ssh_main() -> NoReturn:
    """`tcpnc-ssh`, for programs such as scp that take only the name of a program."""
    main(["ssh", *sys.argv[1:]])


def _occupy_closed_descriptors() -> None:
    """Keep a socket from becoming standard output. Opened the wrong way round, input and output still fail."""
    for descriptor, access in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, access)


def _complain(message: str) -> None:
    from tcpnc_udp.cli.display import logs

    with contextlib.suppress(OSError):
        logs.last_words(hide_keys(" ".join(line.strip() for line in message.splitlines())))


def _exit(status: int, message: str) -> NoReturn:
    _complain(message)
    sys.exit(status)


def _die_by(number: signal.Signals) -> NoReturn:
    """A shell stops its loop, and systemd sees a clean stop, only if the signal itself ends the process."""
    if number != signal.SIGHUP:  # ssh sends it to its ProxyCommand after every session
        _complain(str(Interrupted(number)))
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # process 1 of a container survives the line above

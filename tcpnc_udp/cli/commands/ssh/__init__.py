"""`tcpnc ssh`: the flags, and the choice of a way."""

import contextlib
import re
import signal
from collections.abc import Iterator
from types import MappingProxyType
from typing import Any

import click
from click.core import ParameterSource

from tcpnc_udp.cli.arguments.options import Flags, path_options, relay_options, transfer_options
from tcpnc_udp.cli.commands.ssh.plan import FAILED, Plan
from tcpnc_udp.cli.failures import Failure, describe, failing_as
from tcpnc_udp.errors import ConfigError
from tcpnc_udp.remote.errors import LoginFailed
from tcpnc_udp.remote.invocation import Invocation, become, split
from tcpnc_udp.remote.messages import FAR_END_FLAG
from tcpnc_udp.remote.target import Target

_EXAMPLES = """\b
Examples:
  rsync -aP -e 'tcpnc ssh' photos/ far:photos/
  GIT_SSH_COMMAND='tcpnc ssh' git clone far:project
  tar c photos | tcpnc ssh far tar x
  tcpnc ssh -L 8080:localhost:80 far
"""
_CONNECT_TIMEOUT = 5.0


class _SshFailure(Failure):
    exit_code = FAILED


@contextlib.contextmanager
def _failing_like_ssh() -> Iterator[None]:
    """Every other status is the far command's."""
    try:
        yield
    except LoginFailed:
        raise click.exceptions.Exit(FAILED) from None
    except click.UsageError as error:
        raise _SshFailure(f"{error.format_message().rstrip('.')} (see 'tcpnc ssh --help')") from None
    except (click.ClickException, ConfigError, OSError, ImportError) as error:
        raise _SshFailure(describe(error)) from None


class _SshCommand(click.Command):
    """Click reads the long options, and all other words are ssh's."""

    setting_defaults = MappingProxyType({"idle_timeout": 24 * 3600.0, "connect_timeout": _CONNECT_TIMEOUT})

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        options = [option for option in self.params if isinstance(option, click.Option)]
        self._valued = {name for option in options if not (option.is_flag or option.count) for name in option.opts}
        for option in options:  # as the help is to show them
            long = [name for name in option.opts if name.startswith("--")]
            option.opts = long or option.opts
            option.hidden = option.hidden or not long or option.name == "key_file"
            if default := self.setting_defaults.get(option.name or ""):
                option.help = re.sub(r"default: \w+", f"default: {default:g}", option.help or "")

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return ["[OPTIONS] [SSH OPTIONS] [USER@]HOST [COMMAND...]"]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if ctx.resilient_parsing:
            return super().parse_args(ctx, args)
        with _failing_like_ssh():
            long, invocation = split(args, self._valued)
            rest = super().parse_args(ctx, long)
            if ctx.params["key_file"] is not None:
                raise click.UsageError("--key-file has no use here, since each run makes a key of its own")
        ctx.params["invocation"] = invocation
        return rest

    def invoke(self, ctx: click.Context) -> Any:
        with _failing_like_ssh():
            return super().invoke(ctx)


def _port_range(_ctx: click.Context, _param: click.Parameter, text: str) -> range:
    if match := re.fullmatch(r"\s*(\d{1,5})\s*(?:[-:]\s*(\d{1,5})\s*)?", text):
        low, high = int(match[1]), int(match[2] or match[1])
        if 0 < low <= high <= 65535:
            return range(low, high + 1)
    raise click.BadParameter(f"{text!r} is not a port or a range from 1 to 65535, such as 60000-61000")


@click.command(cls=_SshCommand, epilog=_EXAMPLES)
@click.option("--remote-command", default="tcpnc", metavar="PATH", help="The far tcpnc, as the far shell reads it.")
@click.option(
    "--udp-ports",
    default="60000-61000",
    metavar="LOW-HIGH",
    callback=_port_range,
    show_default=True,
    help="The far end takes one of these.",
)
@click.option("--install", is_flag=True, help="First put this version of tcpnc into the far account.")
@click.option("--no-fallback", is_flag=True, help="Fail, and do not go on over plain ssh, if tcpnc cannot be used.")
@click.option(FAR_END_FLAG, is_flag=True, hidden=True)
@path_options
@relay_options
@transfer_options
def ssh(
    flags: Flags,
    invocation: Invocation,
    remote_command: str,
    udp_ports: range,
    install: bool,
    no_fallback: bool,
    far_end: bool,
) -> int:
    """Log in with ssh, start tcpnc on HOST, and run the session over UDP.

    The long options below are tcpnc's, and all short ones go to ssh. Settings apply to both ends, but those of
    links and logs to this one. The exit status is the far command's, or 255 for a failure of tcpnc or ssh.
    """
    if invocation.has("GOQV"):  # these open no session. git asks every time, so nothing slow is imported yet
        become(invocation.words())
    from tcpnc_udp.remote.processes import restore_locale

    restore_locale()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # while it is ignored, no child's status can be had
    if far_end:
        from tcpnc_udp.cli.commands.ssh import far

        far.serve()
        return 0
    if invocation.destination is None:
        raise click.UsageError("expected [USER@]HOST")
    if not remote_command.strip():
        raise click.UsageError("--remote-command is empty")
    named = remote_command if _was_given("remote_command") else None
    if install and named:
        raise click.UsageError("--install and --remote-command exclude each other")
    with failing_as("cannot run ssh"):
        target = Target.ask_ssh(invocation)
    from tcpnc_udp.cli.commands.ssh import near

    patient = _was_given("connect_timeout") or flags.config.connect_timeout != _CONNECT_TIMEOUT or flags.config.relay
    return near.run(Plan(flags, target, named, udp_ports, not no_fallback, install, hasty=not (no_fallback or patient)))


def _was_given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is not ParameterSource.DEFAULT

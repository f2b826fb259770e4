"""The root command: netcat's spelling, unless the first word names a subcommand."""

import importlib
from typing import Any

import click
from click.shell_completion import CompletionItem

from tcpnc_udp.cli.commands import COMMANDS

_HELP: dict[str, Any] = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


class Root(click.Command):
    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        if args and args[0] == "help" and not extra.get("resilient_parsing"):
            args = _help_request(args)
        if args and args[0] in COMMANDS:
            bare = click.Context(click.Command(info_name), info_name=info_name, **_HELP)  # no HOST PORT in its usage
            return _load(args[0]).make_context(args[0], args[1:], bare, **extra)
        return super().make_context(info_name, args, parent, **extra, **_HELP)

    def invoke(self, ctx: click.Context) -> Any:
        return super().invoke(ctx) if ctx.command is self else ctx.command.invoke(ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing and "--" not in args:  # which is how to reach a host called "demo"
            _catch_misplaced_command(ctx, args)
        try:
            return super().parse_args(ctx, list(args))
        except click.NoSuchOption as error:
            if (nearest := nearest_command(args[0])) and _has_option(_load(nearest), error.option_name):
                raise no_such_command(args[0]) from None
            raise

    def format_usage(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_usage("tcpnc", "COMMAND [OPTIONS] ...")
        formatter.write_usage("tcpnc", "[OPTIONS] HOST PORT", prefix=" " * 7)
        formatter.write_usage("tcpnc", "-l [OPTIONS] [HOST] PORT", prefix=" " * 7)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands (see 'tcpnc help COMMAND')"):
            formatter.write_dl(list(COMMANDS.items()))
        super().format_options(ctx, formatter)


def complete_command(ctx: click.Context, _param: click.Parameter, incomplete: str) -> list[CompletionItem]:
    if ctx.params.get("words") not in (None, (), ("help",)) or ctx.params.get("listen"):
        return []
    return [CompletionItem(name, help=summary) for name, summary in COMMANDS.items() if name.startswith(incomplete)]


def nearest_command(word: str) -> str | None:
    import difflib

    return next(iter(difflib.get_close_matches(word, COMMANDS, n=1, cutoff=0.7)), None)


def no_such_command(word: str) -> click.UsageError:
    nearest = nearest_command(word)
    return click.UsageError(f"no such command {word!r}" + (f"; did you mean {nearest!r}?" if nearest else ""))


def _load(name: str) -> click.Command:
    command: click.Command = getattr(importlib.import_module(f"tcpnc_udp.cli.commands.{name}"), name)
    return command


def _has_option(command: click.Command, option: str) -> bool:
    return any(option in parameter.opts for parameter in command.params)


def _help_request(args: list[str]) -> list[str]:
    """`help [COMMAND]` in the spelling that click knows. With a port after it, "help" is a host."""
    if len(args) == 1 or args[1] == "help":
        return ["--help"]
    if args[1] in COMMANDS:
        return [args[1], "--help"]
    if len(args) == 2 and args[1].isalpha():
        raise no_such_command(args[1])
    return args


def _catch_misplaced_command(ctx: click.Context, args: list[str]) -> None:
    lenient = click.Context(ctx.command, ignore_unknown_options=True, resilient_parsing=True, **_HELP)
    words = ctx.command.make_parser(lenient).parse_args(list(args))[0].get("words")
    if isinstance(words, tuple) and words and words[0] in COMMANDS:
        raise click.UsageError(f"options go after the command, as in 'tcpnc {words[0]} -v ...'", ctx)

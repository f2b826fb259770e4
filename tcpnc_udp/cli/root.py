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
        if args and args[0] in COMMANDS:
            command: click.Command = getattr(importlib.import_module(f"tcpnc_udp.cli.commands.{args[0]}"), args[0])
            bare = click.Context(click.Command(info_name), info_name=info_name, **_HELP)  # no HOST PORT in its usage
            return command.make_context(args[0], args[1:], bare, **extra)
        return super().make_context(info_name, args, parent, **extra, **_HELP)

    def invoke(self, ctx: click.Context) -> Any:
        return super().invoke(ctx) if ctx.command is self else ctx.command.invoke(ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing and "--" not in args:  # which is how to reach a host called "demo"
            _catch_misplaced_command(ctx, args)
        return super().parse_args(ctx, args)

    def format_usage(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_usage("tcpnc", "COMMAND [OPTIONS] ...")
        formatter.write_usage("tcpnc", "[OPTIONS] HOST PORT", prefix=" " * 7)
        formatter.write_usage("tcpnc", "-l [OPTIONS] [HOST] PORT", prefix=" " * 7)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands (each has its own --help)"):
            formatter.write_dl(list(COMMANDS.items()))
        super().format_options(ctx, formatter)


def complete_command(ctx: click.Context, _param: click.Parameter, incomplete: str) -> list[CompletionItem]:
    if ctx.params.get("words") or ctx.params.get("listen"):
        return []
    return [CompletionItem(name, help=summary) for name, summary in COMMANDS.items() if name.startswith(incomplete)]


def nearest_command(word: str) -> str | None:
    import difflib

    return next(iter(difflib.get_close_matches(word, COMMANDS, n=1, cutoff=0.7)), None)


def _catch_misplaced_command(ctx: click.Context, args: list[str]) -> None:
    lenient = click.Context(ctx.command, ignore_unknown_options=True, resilient_parsing=True, **_HELP)
    words = ctx.command.make_parser(lenient).parse_args(list(args))[0].get("words")
    if isinstance(words, tuple) and words and words[0] in COMMANDS:
        raise click.UsageError(f"options go after the command, as in 'tcpnc {words[0]} -v ...'", ctx)

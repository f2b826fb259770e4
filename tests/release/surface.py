"""The public surface as facts, one a line. Run this file to add those of the package it imports to surface.txt.

Facts are worded so that a compatible change only adds some. The exception is "X requires Y", which restricts callers:
such a fact may go, and none may come to an X that is already released.
"""

import contextlib
import dataclasses
import inspect
import io
import sys
from pathlib import Path
from unittest import mock

import click
from click.shell_completion import ShellComplete

import tcpnc_udp
from tcpnc_udp.cli import main

LIST = Path(__file__).with_name("surface.txt")
_REQUIRES = " requires "


def recorded():
    return set(LIST.read_text().splitlines())


def present():
    facts = {fact for name in tcpnc_udp.__all__ for fact in api_facts(name, getattr(tcpnc_udp, name))}
    root = _context_of()
    facts.update(command_facts("tcpnc", root))
    for item in ShellComplete(root.command, {}, "tcpnc", "").get_completions([], ""):
        facts.update(command_facts(f"tcpnc {item.value}", _context_of(item.value)))
    return facts


def broken_promises(old, new):
    lost = [f"no longer true: {fact}" for fact in old - new if _REQUIRES not in fact]
    demands = [fact for fact in new - old if _REQUIRES in fact and f"{fact.partition(_REQUIRES)[0]} exists" in old]
    return sorted(lost + [f"newly true: {fact}" for fact in demands])


def api_facts(name, value):
    yield f"{name} exists"
    if inspect.isclass(value):
        yield from _class_facts(name, value)
    elif inspect.isfunction(value):
        yield f"{name} is a {'coroutine' if inspect.iscoroutinefunction(value) else 'plain'} function"
        yield from _parameter_facts(name, value)


def _class_facts(name, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("tcpnc_udp")]
    yield from (f"{name} is a subclass of {base.__name__}" for base in cls.__mro__[1:-1] if base not in own)
    members = {member for base in own for member in vars(base)}
    if dataclasses.is_dataclass(cls):  # the other classes are made by the package, not by its users
        yield from _parameter_facts(name, cls)
        members.update(field.name for field in dataclasses.fields(cls))
        if cls.__hash__:
            yield f"{name} is hashable"
    for member in members:
        if not member.startswith("_") or member in ("__aenter__", "__aexit__"):
            yield from api_facts(f"{name}.{member}", getattr(cls, member, None))


def _parameter_facts(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters, start=1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name} takes {parameter.kind.description} arguments"
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} in position {position}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{name} takes {parameter.name} by keyword"
        if parameter.default is parameter.empty:
            yield f"{name}{_REQUIRES}{parameter.name}"
        elif repr(parameter.default) != "<factory>":  # whose class lists its own defaults
            yield f"{name} defaults {parameter.name} to {parameter.default!r}"


def command_facts(name, context):
    yield f"{name} exists"
    for parameter in context.command.get_params(context):
        details = parameter.to_info_dict()
        choices = details["type"].get("choices", ())
        if isinstance(parameter, click.Argument):
            yield from (f"{name} accepts {choice}" for choice in choices)
            continue
        if parameter.required:
            yield f"{name}{_REQUIRES}{parameter.opts[0]}"
        for flag in parameter.opts + parameter.secondary_opts:
            yield f"{name} {flag} takes {'no' if parameter.is_flag or parameter.count else 'a'} value"
            yield from (f"{name} {flag} accepts {choice}" for choice in choices)
            if parameter.multiple or parameter.count:
                yield f"{name} {flag} adds up when repeated"
            if details["default"]:
                yield f"{name} {flag} defaults to {details['default']}"


def _context_of(*words):
    """By way of --help, since the modules that hold the commands are private and may move."""
    with (
        mock.patch.object(click.Context, "get_help", autospec=True, return_value="") as get_help,
        mock.patch.object(sys, "argv", ["tcpnc", *words, "--help"]),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main()
    return get_help.call_args.args[0]


if __name__ == "__main__":
    old, new = recorded(), present()
    if broken := broken_promises(old, new):
        sys.exit("\n".join(broken))
    LIST.write_text("".join(f"{fact}\n" for fact in sorted(new)))
    print(f"added {len(new - old)} facts to {LIST}")

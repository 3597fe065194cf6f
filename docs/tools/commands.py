"""The reference for the `pdl` command, from its own help."""

import inspect
from collections.abc import Iterator
from enum import Enum
from typing import Any

from typer.main import get_command

from docs.tools.markdown import table
from flows.cli import app

_INTRODUCTION = """\
Run a command anywhere inside a workspace, or add `--help` to see its options in the terminal.
It exits with 0 when the job ran, even if the robot fell, with 2 for bad input, and with 1 for
any other failure. With `--json`, standard output holds only [the summary](formats.md#summary).
Set `PDL_DEBUG=1` to see tracebacks. `pdl --version` prints the release."""


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _spelling(parameter: Any) -> str:
    if _is_argument(parameter):
        name = (parameter.metavar or parameter.name.upper()).strip("[]")
        return name if parameter.required else f"[{name}]"
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    return f"{names} {(parameter.metavar or 'VALUE').split('|')[0]}"


def _row(parameter: Any) -> tuple[str, str, str]:
    default, notes = parameter.default, [parameter.help or ""]
    if isinstance(default, bool):
        default = parameter.opts[0] if default else None
    if isinstance(default, Enum):
        notes.append("Give " + " or ".join(f"`{choice}`" for choice in type(default)) + ".")
    if parameter.multiple:
        notes.append("It may be repeated.")
    return f"`{_spelling(parameter)}`", "" if default is None else f"`{default}`", " ".join(notes)


def _entry(words: list[str], command: Any) -> Iterator[str]:
    name, parameters = " ".join(words), command.params
    yield f"{'#' * len(words)} `{name}`"
    yield inspect.cleandoc(command.help)
    subcommands = hasattr(command, "commands")
    if parameters or not subcommands:
        arguments = [_spelling(parameter) for parameter in filter(_is_argument, parameters)]
        options = ["[OPTIONS]"] if len(arguments) < len(parameters) else []
        yield f"```text\n{' '.join([name, *arguments, *options])}\n```"
    if parameters:
        yield table(("Argument or option", "Default", "Meaning"), map(_row, parameters))
    if subcommands:
        yield from _entries(words, command)


def _entries(words: list[str], group: Any) -> Iterator[str]:
    for name in group.list_commands(None):
        if not group.commands[name].hidden:
            yield from _entry([*words, name], group.commands[name])


def paragraphs() -> Iterator[str]:
    """The page."""
    yield "# Commands"
    yield _INTRODUCTION
    yield from _entries(["pdl"], get_command(app))

"""The reference for the public API, from signatures and docstrings."""

import ast
import inspect
from collections.abc import Iterator
from dataclasses import is_dataclass
from enum import Enum
from itertools import pairwise
from pkgutil import resolve_name
from typing import Any

import pdl
import rt_runner
from docs.tools.markdown import table
from pdl.dynamics.model import Model

PUBLIC = [
    *(f"pdl.{name}" for name in pdl.__all__),
    "pdl.gym.FilterAction",
    *(f"rt_runner.{name}" for name in rt_runner.__all__),
]
_BARRIER = ("evaluate", "symbolic", "row_labels")
MEMBERS = {
    "pdl.Controller": (
        *("filter", "reset", "flags", "h", "h_names", "inverse_dynamics", "mass_matrix"),
        *("set_points", "attach", "detach"),
        *("screening", "left_out", "hazards", "checksum", "save"),
    ),
    "pdl.PositionBarrier": _BARRIER,
    "pdl.VelocityBarrier": _BARRIER,
    "pdl.NominalController": ("__call__",),
    "pdl.gym.FilterAction": ("__init__",),
    "rt_runner.Plant": ("reset", "read", "apply", "stop", "close"),
}
"""The methods and properties that are public. A class's other ones may change."""
_MODEL = ("mass_matrix", "gravity", "bias", "frame_id", "point")
_LINE = 80

_PROMISE = """\
The names on this page are the public API. They keep working in later releases, and so do the
[commands](commands.md), the [settings](settings.md) and the [file formats](formats.md).
Everything else may change. That includes the `System`, `Learner` and `Estimator` classes,
although `system` and `learner.kind` can name your own as `file.py:Class`.

You get a `Controller` from `pdl.load_controller`, `pdl.make_controller` or `pdl.fit`. It can be
pickled or copied with `deepcopy`, even in the middle of a motion. [Filter in your own
loop](../guides/own-loop.md) shows the main calls in use."""


def _definition(thing: Any) -> Any:
    """The syntax tree of a class or a function, whose annotations are as the source spells them."""
    source = inspect.getsource(thing)
    indented = source[0].isspace()
    tree: Any = ast.parse(f"if True:\n{source}" if indented else source).body[0]
    return tree.body[0] if indented else tree


def _signature(name: str, function: Any) -> str:
    definition = _definition(function)
    given = definition.args
    given.args = [argument for argument in given.args if argument.arg != "self"]
    result = "" if definition.name == "__init__" else f" -> {ast.unparse(definition.returns)}"
    text = f"{name}({ast.unparse(given)}){result}"
    if len(text) > _LINE:
        listed = ast.unparse(given)
        for argument in [*given.args[1:], *given.kwonlyargs]:
            listed = listed.replace(f", {argument.arg}:", f",\n    {argument.arg}:")
        text = f"{name}(\n    " + listed.replace(", *,", ",\n    *,") + f",\n){result}"
    return f"```python\n{text.replace('=', ' = ')}\n```"


def _attributes(cls: type) -> Iterator[tuple[str, str, str]]:
    """The name, the type or value, and the docstring of each attribute in a class's body."""
    for statement, following in pairwise([*_definition(cls).body, None]):
        is_text = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
        meaning = " ".join(following.value.value.split()) if is_text else ""
        if isinstance(statement, ast.AnnAssign):
            default = f" = {ast.unparse(statement.value)}" if statement.value else ""
            spelled = ast.unparse(statement.annotation) + default
            yield (
                f"`{ast.unparse(statement.target)}`",
                f"`{spelled.replace(' | ', ' or ')}`",
                meaning,
            )
        elif isinstance(statement, ast.Assign) and issubclass(cls, Enum):
            yield f"`{ast.unparse(statement.targets[0])}`", ast.unparse(statement.value), meaning


def _member(owner: str, cls: type, name: str) -> Iterator[str]:
    member = inspect.getattr_static(cls, name)
    if name == "__init__":
        yield _signature(owner, member)
        return
    yield f"### `{owner}.{name}`"
    if inspect.isfunction(member):
        yield _signature(name, member)
    yield inspect.getdoc(member)


def _entry(name: str) -> Iterator[str]:
    thing = resolve_name(name)
    yield f"## `{name}`"
    if inspect.isfunction(thing):
        yield _signature(thing.__name__, thing)
    yield inspect.getdoc(thing)
    if not inspect.isclass(thing):
        return
    if issubclass(thing, Exception):
        yield f"It extends `{thing.__base__.__name__}`."
    if attributes := list(_attributes(thing)):
        second = "Value" if issubclass(thing, Enum) else "Type"
        yield table(("Field" if is_dataclass(thing) else "Name", second, "Meaning"), attributes)
    for member in MEMBERS.get(name, ()):
        yield from _member(thing.__name__, thing, member)


def paragraphs() -> Iterator[str]:
    """The page."""
    yield "# Python API"
    yield _PROMISE
    for name in PUBLIC:
        yield from _entry(name)
    yield "## The model"
    yield (
        "A barrier or a nominal controller finds the robot's model in `self.model`. Its `joints` "
        "lists the names of the moving joints, in the order of q. These methods are public too."
    )
    for member in _MODEL:
        yield from _member("model", Model, member)

"""The reference for params.yaml, from the schema of both systems."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from docs.tools.markdown import table
from pdl.arm.params import ArmParams
from pdl.biped.params import BipedParams
from pdl.settings.params import Params

SYSTEMS = {"arm": ArmParams, "biped": BipedParams}
_HEADINGS = ("Key", "Default", "Takes", "Meaning")
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {"boolean": "true or false", "string": "text", "object": "mapping"}
_LONGEST_DEFAULT = 16
"""A longer default is shown as plain text, which can wrap."""

_INTRODUCTION = """\
These are all the keys of `params.yaml`. A key that you leave out has the default shown here,
and a preset of `pdl init` changes some of them. `--set KEY=VALUE` overrides one for a single
command, as in `--set filter.rate=500`. Paths open from the workspace's root.

The first sections hold for every robot. The rest belong to [`system: arm`](#system-arm), which
is any fixed-base robot, or to [`system: biped`](#system-biped)."""


def _takes(schema: Mapping[str, Any]) -> str:
    """A JSON schema in words."""
    if "anyOf" in schema:
        return ", or ".join(map(_takes, schema["anyOf"]))
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return ", ".join(f"`{choice}`" for choice in choices)
    kind = schema.get("type", "object")
    if kind == "array":
        fixed = "maxItems" in schema and schema["maxItems"] == schema.get("minItems")
        return f"list of {schema['maxItems']}" if fixed else "list"
    bounds = [f"{sign}\xa0{schema[key]:.10g}" for key, sign in _BOUNDS.items() if key in schema]
    return f"{_TYPES.get(kind, kind)} {' and '.join(bounds)}".strip()


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    text = json.dumps(field.default)
    return text if len(text) > _LONGEST_DEFAULT else f"`{text}`"


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    """The sections that a type is made of."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models(inner)


def _rows(model: type[BaseModel], names: Iterable[str], prefix: str = "") -> Iterator[list[str]]:
    schema = model.model_json_schema()["properties"]
    for name in names:
        field = model.model_fields[name]
        key = field.alias or name
        yield [f"`{prefix}{key}`", _default(field), _takes(schema[key]), field.description or ""]
        for inner in _models(field.annotation):
            between = {"object": ".LINK.", "array": "[]."}.get(schema[key].get("type"), ".")
            yield from _rows(inner, inner.model_fields, f"{prefix}{key}{between}")


def _section(name: str, field: FieldInfo, level: str) -> Iterator[str]:
    yield f"{level} `{name}`"
    models = list(_models(field.annotation))
    if len(models) == 1:
        yield f"*{field.description}*"
        yield table(_HEADINGS, _rows(models[0], models[0].model_fields))
        return
    yield "This is a list. [Choose barriers](../guides/barriers.md) explains each `kind` of entry."
    for model in models:
        (kind,) = get_args(model.model_fields["kind"].annotation)
        yield f"{level}# `kind: {kind}`"
        keys = [key for key in model.model_fields if key != "kind"]
        yield table(_HEADINGS, _rows(model, keys)) if keys else "It has no other keys."


def paragraphs() -> Iterator[str]:
    """The page."""
    yield "# Settings"
    yield _INTRODUCTION
    shared = Params.model_fields
    sections = [name for name, field in shared.items() if any(_models(field.annotation))]
    yield table(_HEADINGS, _rows(Params, [name for name in shared if name not in sections]))
    for name in sections:
        yield from _section(name, shared[name], "##")
    for system, model in SYSTEMS.items():
        yield f"## `system: {system}`"
        for name, field in model.model_fields.items():
            if name not in shared:
                yield from _section(name, field, "###")

"""Strict settings: validation with helpful messages, overrides, and commented YAML output."""

import copy
import difflib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar, cast, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pdl.exceptions import InputError
from pdl.storage.text import parse_yaml

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Vector3 = Annotated[list[float], Field(min_length=3, max_length=3)]

_NEAR = 0.7
"""difflib's ratio from which one name is taken for a misspelling of another."""
_TELLING = 4
"""Characters from which a name that is part of another suggests it."""
_MOST_LISTED = 20
_YAML_WORDS = {"null", "true", "false", "yes", "no", "on", "off"}


class Section(BaseModel):
    """A group of settings that refuses unknown keys, wrong types and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


S = TypeVar("S", bound=Section)


def _sections(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _fields(schema: type[Section]) -> dict[str, Any]:
    """Each key as it is written, with its type."""
    return {field.alias or name: field.annotation for name, field in schema.model_fields.items()}


def _keys(schema: type[Section], prefix: str = "") -> Iterator[str]:
    for name, annotation in _fields(schema).items():
        yield prefix + name
        for section in _sections(annotation):
            yield from _keys(section, f"{prefix}{name}.")


def _near(name: str, choices: Sequence[str]) -> str | None:
    """The choice that `name` misspells, or else the one that it is a long part of."""
    lowered = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=_NEAR)
    around = [choice for choice in lowered if len(name) >= _TELLING and name.lower() in choice]
    one_less = [choice for choice in lowered if choice == name.lower()[:-1]]
    return next((lowered[choice] for choice in close or one_less or sorted(around, key=len)), None)


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    shown = ", ".join(f"`{name}`" for name in names[:_MOST_LISTED])
    return shown + (f" and {more} more" if more > 0 else "")


def nearest(name: str, choices: Sequence[str]) -> str:
    """A sentence that suggests a valid name near `name`, or lists them if none is."""
    if guess := _near(name, choices):
        return f"Did you mean `{guess}`?"
    return f"Choose from {_listed(list(choices))}." if choices else ""


def _holder(schema: type[Section], location: Sequence[str | int]) -> tuple[type[Section], str]:
    """The section at an error's location, and its `kind` if it is one of several."""
    sections, kind = [schema], ""
    for part in location:
        kinds = [one for one in sections if part in get_args(_fields(one).get("kind"))]
        if kinds and len(sections) > 1:
            sections, kind = kinds, str(part)
        elif inner := list(_sections(_fields(sections[0]).get(str(part)))):
            sections, kind = inner, ""
    return sections[0], kind


def _unknown_key(schema: type[Section], location: Sequence[str | int], dotted: str) -> str:
    """A guess if one is near, and else the keys that may stand there. A kind's are always given.

    `dotted` is the key as the user gave it, which after `--set` may go on past the unknown part.
    """
    section, kind = _holder(schema, location[:-1])
    keys, name = list(_fields(section)), str(location[-1])
    guess = _near(name, keys)
    if kind:
        opening = f"Did you mean `{guess}`? " if guess else ""
        return f"{opening}The keys of a `{kind}` are {_listed(keys)}."
    if guess:
        parts = [guess if part == name else part for part in dotted.split(".")]
        return f"Did you mean `{'.'.join(parts)}`?"
    elsewhere = [key for key in _keys(schema) if key.rpartition(".")[2] == name]
    return f"Did you mean `{elsewhere[0]}`?" if elsewhere else f"Choose from {_listed(keys)}."


def _locate(values: Any, location: Sequence[str | int], missing: bool) -> list[str | int]:
    """Drop the union-member labels that pydantic mixes into an error's location."""
    kept: list[str | int] = []
    for index, part in enumerate(location):
        keyed = isinstance(values, dict)
        if (keyed and part in values) or (isinstance(values, list) and isinstance(part, int)):
            kept.append(part)
            values = cast(Any, values)[part]
        elif keyed and index == len(location) - 1 and missing:
            kept.append(part)
    return kept


def validate(schema: type[S], values: Any, source: object, overridden: Sequence[str] = ()) -> S:
    """Check `values`, naming each bad field and where it came from."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for item in error.errors():
            parts = _locate(values, item["loc"], item["type"] == "missing")
            key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
            plain = ".".join(p for p in parts if isinstance(p, str))
            given = next((o for o in overridden if f"{o}.".startswith(f"{plain}.")), None)
            if item["type"] == "extra_forbidden":
                text = f"unknown key. {_unknown_key(schema, item['loc'], given or plain)}"
            elif item["type"] == "missing":
                text = "missing. Add it."
            elif item["type"] == "value_error":
                text = item["msg"].removeprefix("Value error, ")
            elif item["type"] == "model_type":
                text = f"is {item['input']!r:.60}, but must be a group of `key: value` lines."
            else:
                text = f"is {item['input']!r:.60}. {item['msg'].replace('Input', 'It', 1)}."
            origin = "--set" if given else source
            problems.setdefault(key, f"{origin}: {key or 'top level'}: {text}")
        raise InputError("\n".join(list(problems.values())[:10])) from None


def parse_assignments(assignments: Sequence[str], flag: str = "--set") -> dict[str, Any]:
    """Turn `KEY=VALUE` strings, where VALUE is YAML, into a mapping of dotted keys."""
    parsed = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"{flag} {assignment}: write KEY=VALUE, such as plant.inertia_scale=5."
            )
        parsed[key.strip()] = parse_yaml(value, f"{flag} {key}")
    return parsed


def override(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `values` with each dotted key of `changes` set."""
    result = copy.deepcopy(dict(values))
    for key, value in changes.items():
        *parents, leaf = key.split(".")
        node: Any = result
        try:
            for parent in parents:
                node = node[int(parent)] if isinstance(node, list) else node.setdefault(parent, {})
            node[int(leaf) if isinstance(node, list) else leaf] = copy.deepcopy(value)
        except (AttributeError, TypeError, ValueError, IndexError):
            raise InputError(
                f"--set: {key}: `{'.'.join(parents)}` has no such entry. Set it as a whole."
            ) from None
    return result


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _inline(value: Any) -> str:
    """A value as one line of YAML, with quotes only where they are needed."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)}: {_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    is_word = isinstance(value, str) and value.isidentifier()
    return value if is_word and value.lower() not in _YAML_WORDS else json.dumps(value)


def render(section: Section, indent: str = "", marked: Sequence[str] = ()) -> str:
    """YAML for the settings that were given, each with its description as a comment.

    The keys that are `marked` are said to need changing for another robot.
    """
    lines = []
    for name, plain in section.model_dump(exclude_unset=True).items():
        value = getattr(section, name)
        key, mark = f"{indent}{name}:", "CHANGE for your robot: " if name in marked else ""
        comment = f"  # {mark}{type(section).model_fields[name].description}\n"
        if isinstance(value, Section) and plain:
            lines += ["" if indent else "\n", key, comment, render(value, indent + "  ", marked)]
        elif isinstance(value, list) and value and isinstance(value[0], Section | list):
            lines += ["" if indent else "\n", key, comment]
            lines += [f"{indent}  - {_inline(item)}\n" for item in plain]
        else:
            lines += [f"{key} {_inline(plain)}", comment]
    return "".join(lines)

"""A mapping checked against a robot, with its shorthands spelled out column by column."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pdl.arrays import Array
from pdl.data.strategy import Datasets
from pdl.exceptions import InputError
from pdl.importing.columns import Column, FileSpec
from pdl.importing.schema import Mapping, Source, Table
from pdl.settings.schema import nearest, validate
from pdl.storage.text import read_yaml
from pdl.systems.base import System

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_POSITIONS = {"rad": 1.0, "deg": math.pi / 180, "rev": math.tau, **_LENGTHS}
_UNITS = {
    "t": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "q": _POSITIONS,
    "dq": {f"{unit}/s": factor for unit, factor in _POSITIONS.items()} | {"rpm": math.tau / 60},
    "u": {"N m": 1.0, "Nm": 1.0, "mN m": 1e-3, "N": 1.0},
}
_GROUPS = ("q", "dq", "u")
_RANGE = re.compile(r"(.*?)(\d{1,6}) ?\.\. ?(\d{1,6})(.*)")
_ORDERS = ("blocks", "interleaved")


@dataclass(frozen=True)
class Plan:
    """The files of one recording, and what is done once they are joined."""

    mapping: Mapping
    specs: list[FileSpec]
    gear: Array | None = None
    """R, where motor angles = R q."""
    offsets: dict[str, float] = field(default_factory=dict)
    """Added on the joints' side of the gear."""

    def recordings(self, files: Sequence[Path]) -> list[tuple[Path, ...]]:
        """Group files into recordings, with one for each pattern, in the order given."""
        matches = [[f for f in files if f.absolute().match(p.pattern)] for p in self.specs]
        for file in files:
            if not any(file in matched for matched in matches):
                raise InputError(
                    f"{file}: matches none of the mapping's files, {list(self.mapping.files)}. "
                    "Leave it out, or correct the patterns."
                )
        if len(set(map(len, matches))) > 1:
            counts = (
                f"{len(m)} like `{p.pattern}`" for p, m in zip(self.specs, matches, strict=True)
            )
            raise InputError(
                f"the mapping joins files, but got {' and '.join(counts)}. "
                "Give one of each for every recording."
            )
        return list(zip(*matches, strict=True))


def read_mapping(name: str | None, system: System) -> Plan:
    """A mapping file, or a shipped one by name. A column it leaves out has its own name, in SI."""
    shipped = Path(__file__).parent / "mappings" / f"{name}.yaml"
    path = shipped if name and name.isidentifier() and shipped.exists() else Path(name or "")
    mapping = validate(Mapping, read_yaml(path), path) if name else Mapping()
    try:
        return _resolve(mapping, system)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _resolve(mapping: Mapping, system: System) -> Plan:
    if mapping.includes_gravity is not None and not system.kind.may_add_gravity:
        raise InputError(
            f"includes_gravity: is for torques, and `u` is a {system.command}. Remove it."
        )
    needed = _needed(mapping, system)
    tables = {f"files.{name}.": (name, table) for name, table in mapping.files.items()}
    tables = tables or {"": ("*", mapping)}
    given = {key: _spell_out(table, key, needed, system) for key, (_, table) in tables.items()}
    shared = _spell_out(mapping, "", needed, system) if mapping.files else {}
    named = [*shared, *(target for sources in given.values() for target in sources)]
    for target in needed:
        if target != "t" and named.count(target) > 1:
            raise InputError(f"files: `{target}` is given twice. Keep it under one file.")

    first, stacked = next(iter(given.values())), next(iter(tables.values()))[1].unstack
    if mapping.rate and "t" in named:
        raise InputError("rate: stands in for column `t`. Give one or the other.")
    for target in needed:
        if target not in named or (target == "t" and target not in first):
            group = target.partition("_")[0]
            place = group if stacked and group in _GROUPS else target
            first[target] = Column(place, optional=not stacked and target in _optional(system))
    if mapping.rate:
        del first["t"]

    specs, offsets = list[FileSpec](), dict[str, float]()
    derivable = frozenset(() if mapping.layout else system.columns("dq"))
    for key, (pattern, table) in tables.items():
        columns = {name: column for name in needed if (column := given[key].get(name))}
        if not columns.keys() - {"t"} and specs:
            raise InputError(f"{key}columns: reads nothing. Name a column, or remove the file.")
        offsets |= {name: column.offset for name, column in columns.items() if name != "t"}
        decimal = table.decimal or mapping.decimal
        spec = FileSpec(pattern, columns, decimal, table.topic, derivable, commands=table.commands)
        specs.append(_stacked(spec, table.unstack, key, system) if table.unstack else spec)
    return Plan(mapping, specs, _gear(mapping, system), offsets)


def _optional(system: System) -> list[str]:
    """A context can rest, and servos are learned from positions alone."""
    context = system.context_names if system.context_may_rest else ()
    return [*context, *Datasets.of(system.kind).optional_columns(system)]


def _needed(mapping: Mapping, system: System) -> list[str]:
    if mapping.layout is not None:
        if mapping.layout not in system.log_layouts:
            raise InputError(f"layout: use one of {list(system.log_layouts)}, or remove it.")
        return list(system.log_layouts[mapping.layout].columns)
    needed = ["t", *system.state_columns, *system.columns("u"), *system.context_names]
    stepped = any("step" in table.columns for table in (mapping, *mapping.files.values()))
    by_steps = system.context_names and not system.context_may_rest
    return [*needed, "step"] if by_steps or stepped else needed


def _spell_out(
    table: Table, key: str, needed: list[str], system: System
) -> dict[str, Column | None]:
    """A column for each target that `table` names, or None where it is to be derived."""
    columns: dict[str, Column | None] = {}
    # A line for one joint overrules its group's, wherever it stands.
    for name in sorted(table.columns, key=lambda name: name not in _GROUPS):
        source, where = table.columns[name], f"{key}columns.{name}"
        targets = [n for n in needed if n.startswith(f"{name}_")] if name in _GROUPS else [name]
        if name not in needed and name not in _GROUPS:
            for title, layout in system.log_layouts.items():
                if name in layout.columns:
                    raise InputError(f"{where}: belongs to a layout. Add layout: {title}.")
            raise InputError(f"{where}: unknown key. {nearest(name, [*needed, *_GROUPS])}")
        if not source.derive:
            units = _units(name, system)
            columns |= _columns(name, targets, source, units, where, stacked=bool(table.unstack))
        elif set(targets) <= set(system.columns("dq")) and source == Source(derive=True):
            columns |= dict.fromkeys(targets)
        else:
            raise InputError(
                f"{where}: only a velocity can be derived, and with no layout, column or unit."
            )
    return columns


def _units(name: str, system: System) -> dict[str, float]:
    if name in system.context_names:
        moving = name.endswith(("_vx", "_vy", "_vz"))
        return {unit + "/s" * moving: factor for unit, factor in _LENGTHS.items()}
    group = name.partition("_")[0]
    if group == "u":
        group = system.kind.quantity
    return _UNITS.get(group, _LENGTHS)


def _columns(
    name: str,
    targets: list[str],
    source: Source,
    units: dict[str, float],
    where: str,
    stacked: bool,
) -> dict[str, Column]:
    def each(key: str, value: object) -> list:
        values = value if isinstance(value, list) else [value] * len(targets)
        if len(values) != len(targets):
            raise InputError(
                f"{where}.{key}: has {len(values)} entries. Give one for each of {targets}."
            )
        return values

    if source.unit is not None and source.unit not in units:
        raise InputError(f"{where}.unit: is `{source.unit}`. Use one of {list(units)}.")
    unit, column, array = units[source.unit] if source.unit else 1.0, source.column, None
    if column is None:
        column = name if stacked else list(targets)
    elif name in _GROUPS and not stacked and not isinstance(column, list):
        if isinstance(column, int) and len(targets) > 1:
            raise InputError(
                f"{where}: is one column for {len(targets)} joints. Write a range, such as "
                f"{abs(column)}..{abs(column) + len(targets) - 1}, or set `unstack`."
            )
        if isinstance(column, str):
            column, array = _expand(column, targets)
    entries = each("column", column), each("scale", source.scale), each("offset", source.offset)
    if 0 in entries[0]:
        raise InputError(f"{where}.column: starts at 0. Columns count from 1.")
    return {
        target: Column(place, unit * scale, offset, array)
        for target, place, scale, offset in zip(targets, *entries, strict=True)
    }


def _expand(text: str, targets: list[str]) -> tuple[list[str | int], tuple[str, int] | None]:
    """The columns that `2..7`, `pos1..6` or `JOINT_pos` stand for, or those of a whole array."""
    if found := _RANGE.fullmatch(text):
        before, first, last, after = found.groups()
        step = 1 if int(last) >= int(first) else -1
        numbers = range(int(first), int(last) + step, step)
        if not before and not after:
            return list(numbers), None
        digits = min(len(first), len(last))
        return [f"{before}{number:0{digits}}{after}" for number in numbers], None
    if "JOINT" in text:
        return [text.replace("JOINT", target.partition("_")[2]) for target in targets], None
    if len(targets) == 1:
        return [text], None
    return [f"{text}[{index + 1}]" for index in range(len(targets))], (text, len(targets))


def _stacked(spec: FileSpec, unstack: str, key: str, system: System) -> FileSpec:
    """The same file, with its joints sharing one column for each quantity."""
    places: dict[str, set[str | int]] = {}
    joints: dict[str, None] = {}
    for target, column in spec.columns.items():
        group, _, joint = target.partition("_")
        if group in _GROUPS and target not in system.context_names:
            places.setdefault(group, set()).add(column.place)
            joints[joint] = None
    if not places or any(len(found) > 1 for found in places.values()):
        raise InputError(
            f"{key}unstack: needs one column for each of q, dq and u that the file holds. "
            "Name each, as in `u: torque`, or write `dq: derive`."
        )
    if unstack in _ORDERS:
        return replace(spec, stacked=tuple(joints), interleaved=unstack == "interleaved")
    return replace(spec, stacked=tuple(joints), label=Column(unstack, labels=tuple(joints)))


def _gear(mapping: Mapping, system: System) -> Array | None:
    if (rows := mapping.gear) is None:
        return None
    if mapping.layout:
        raise InputError("gear: cannot be used with a layout. Set each column's `scale`.")
    count = system.model.nu
    shapes = {np.shape(row) for row in rows}
    if len(rows) != count or shapes not in ({()}, {(count,)}):
        raise InputError(
            f"gear: give {count} ratios, or {count} rows of {count}, for {system.model.actuated}."
        )
    gear = np.diag(np.array(rows)) if shapes == {()} else np.array(rows)
    if np.linalg.matrix_rank(gear) < count:
        raise InputError("gear: has no inverse. Check it for a zero ratio or a repeated row.")
    return gear

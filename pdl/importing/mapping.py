"""Which of a file's columns holds what, and in which unit."""

import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from pdl.exceptions import InputError
from pdl.settings.schema import Section, nearest, validate
from pdl.storage.text import read_yaml
from pdl.systems.base import System

MAX_COLUMNS = 1000
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_POSITIONS = {"rad": 1.0, "deg": math.pi / 180, "rev": math.tau, **_LENGTHS}
_UNITS = {
    "t": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "q": _POSITIONS,
    "dq": {f"{unit}/s": factor for unit, factor in _POSITIONS.items()} | {"rpm": math.tau / 60},
    "u": {"N m": 1.0, "Nm": 1.0, "mN m": 1e-3, "N": 1.0},
}


class Source(Section):
    column: str | int
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @field_validator("column", "scale")
    @classmethod
    def _not_zero(cls, value: Any) -> Any:
        if value == 0:
            raise ValueError("is 0. Columns count from 1, and a scale of 0 would erase the data.")
        return value


class Mapping(Section):
    """SI value = (file's value × unit × scale) + offset."""

    format_version: Literal[1] = 1
    layout: str | None = None
    decimal: Literal[".", ","] | None = None
    columns: dict[str, Source] = Field({})

    @field_validator("columns", mode="before")
    @classmethod
    def _shorthand(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        return {k: v if isinstance(v, dict) else {"column": v} for k, v in columns.items()}

    def factor(self, target: str) -> float:
        """What the file's values are multiplied by."""
        source = self.columns[target]
        return source.scale * (_units(target)[source.unit] if source.unit else 1.0)


def _units(target: str) -> dict[str, float]:
    return _UNITS.get(target.partition("_")[0], _LENGTHS)


def read_mapping(name: str | None, system: System) -> Mapping:
    """A mapping file, or a shipped one by name. A column it leaves out has its own name, in SI."""
    shipped = Path(__file__).parent / "mappings" / f"{name}.yaml"
    path = shipped if name and name.isidentifier() and shipped.exists() else Path(name or "")
    mapping = validate(Mapping, read_yaml(path), path) if name else Mapping()
    needed = ["t", *(n for p in ("q", "dq", "u") for n in system.columns(p)), *system.context_names]
    # A context changes from step to step, so such a system cannot do without a step column.
    needed += ["step"] if system.context_names or "step" in mapping.columns else []
    if mapping.layout is not None:
        if mapping.layout not in system.log_layouts:
            raise InputError(
                f"{path}: layout: use one of {list(system.log_layouts)}, or remove it."
            )
        needed = list(system.log_layouts[mapping.layout].columns)
    for target, source in mapping.columns.items():
        if owners := [
            n
            for n, layout in system.log_layouts.items()
            if target not in needed and target in layout.columns
        ]:
            raise InputError(
                f"{path}: columns.{target}: belongs to a layout. Add layout: {owners[0]}."
            )
        if target not in needed:
            raise InputError(f"{path}: columns.{target}: unknown key. {nearest(target, needed)}")
        if source.unit is not None and source.unit not in _units(target):
            raise InputError(
                f"{path}: columns.{target}.unit: is `{source.unit}`. "
                f"Use one of {list(_units(target))}."
            )
    columns = {target: mapping.columns.get(target, Source(column=target)) for target in needed}
    return mapping.model_copy(update={"columns": columns})


def plain(name: str) -> str:
    """A header without its case, spacing or invisible marks."""
    return re.sub(r"[\s_#\"'\u200b\ufeff-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def locate(mapping: Mapping, header: Sequence[str], width: int, path: Path) -> list[int]:
    """The index of each mapped column."""
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: has {width} columns, and the limit is {MAX_COLUMNS}. Drop some.")
    found: dict[int, str] = {}
    wanted = {plain(str(source.column)) for source in mapping.columns.values()}
    unused = [name for name in header if plain(name) not in wanted]
    for target, source in mapping.columns.items():
        if isinstance(column := source.column, int):
            matches = [column - 1 if column > 0 else width + column] if abs(column) <= width else []
            hint = f"It has {width} columns."
        else:
            matches = [index for index, name in enumerate(header) if plain(name) == plain(column)]
            hint = nearest(column, unused) if header else "It has no header row."
        if not matches:
            raise InputError(
                f"{path}: no column `{column}` for {target}. {hint} ".rstrip()
                + " Add it, or name it in --mapping."
            )
        if len(matches) > 1:
            raise InputError(
                f"{path}: {len(matches)} columns are named `{column}`. Map it by number."
            )
        if matches[0] in found:
            raise InputError(
                f"{path}: column {matches[0] + 1} would be both {found[matches[0]]} and {target}. "
                "Check --mapping, and that the file has all its columns."
            )
        found[matches[0]] = target
    return list(found)

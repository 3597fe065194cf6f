"""What is wanted from one file, and where in the file it is."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.settings.schema import nearest

MAX_COLUMNS = 1000


class MissingColumn(InputError):
    """The file has no column for `target`."""

    target = ""
    width = 0
    """How many columns it does have."""


@dataclass(frozen=True)
class Column:
    """SI value = file's value × factor + offset."""

    place: str | int
    """A name, or a number that counts from 1, or back from -1."""
    factor: float = 1.0
    offset: float = 0.0
    array: tuple[str, int] | None = None
    """The name and width of the array, if the mapping asked for a whole one."""
    labels: tuple[str, ...] = ()
    """If the column holds names, each is read as its index here, and any other as -1."""
    optional: bool = False
    """Whether a file may lack it. Only a column that the mapping does not name may be lacking."""

    def index(self, label: object) -> int:
        """The number that a name is read as."""
        known = [plain(name) for name in self.labels]
        return known.index(name) if (name := plain(str(label))) in known else -1

    def numbers(self, cells: NDArray) -> Array:
        """The column's cells as floats."""
        if not self.labels:
            return cells.astype(float, copy=False)
        codes, labels = pd.factorize(cells.astype(str))
        return np.array([self.index(label) for label in labels], dtype=float)[codes]


@dataclass(frozen=True)
class FileSpec:
    """How to read one file of a recording."""

    pattern: str
    columns: dict[str, Column]
    """By their names in a log."""
    decimal: str | None = None
    topic: str | None = None
    derivable: frozenset[str] = frozenset()
    """The velocities, which a bag may lack."""
    stacked: tuple[str, ...] = ()
    """The joints that take turns in the same columns, if the file is stacked."""
    interleaved: bool = False
    label: Column | None = None
    """The column that names each stacked row's joint."""
    commands: str | None = None
    """A bag's topic of position or velocity commands."""

    @property
    def essential(self) -> list[str]:
        """The columns that a file must have. A velocity that is not named can be derived."""
        return [
            target
            for target, column in self.columns.items()
            if not column.optional and not (target in self.derivable and column.place == target)
        ]

    def without(self, targets: Collection[str]) -> "FileSpec":
        """The same file, with some of its columns left unread."""
        return replace(self, columns={t: c for t, c in self.columns.items() if t not in targets})


def plain(name: str) -> str:
    """A header without its case, spacing or invisible marks."""
    return re.sub(r"[\s\0_#\"'\u200b\ufeff-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def _check_array(name: str, width: int, header: Sequence[str], path: Path) -> None:
    """A whole array has a column for each joint and no other, numbered from 1."""
    found = [plain(title) for title in header if plain(title).startswith(plain(f"{name}["))]
    if found != [plain(f"{name}[{index + 1}]") for index in range(width)]:
        arrays = sorted({title.partition("[")[0] for title in header})
        hint = f"It has {len(found)} such columns." if found else nearest(name, arrays)
        raise InputError(
            f"{path}: no array `{name}` with columns 1 to {width}. {hint} Name one, or a column "
            f"for each joint, as in `{name}[1..{width}]` or `{name}1..{width}`."
        )


def locate(spec: FileSpec, header: Sequence[str], width: int, path: Path) -> list[int]:
    """The index of each mapped column."""
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: has {width} columns, and the limit is {MAX_COLUMNS}. Drop some.")
    found: dict[int, str] = {}
    titles = [plain(name) for name in header]
    wanted = {plain(str(column.place)) for column in spec.columns.values()}
    unused = [name for name, title in zip(header, titles, strict=True) if title not in wanted]
    for target, column in spec.columns.items():
        if column.array:
            _check_array(*column.array, header, path)
        if isinstance(place := column.place, int):
            matches = [place - 1 if place > 0 else width + place] if abs(place) <= width else []
        else:
            matches = [index for index, title in enumerate(titles) if title == plain(place)]
        if not matches:
            if isinstance(place, int):
                hint = f"It has {width} columns."
            else:
                hint = nearest(place, unused) if header else "It has no header row."
            sentences = f"{path}: no column `{place}` for {target}.", hint, _remedy(target, spec)
            missing = MissingColumn(" ".join(filter(None, sentences)))
            missing.target, missing.width = target, width
            raise missing
        if len(matches) > 1:
            raise InputError(
                f"{path}: {len(matches)} columns are named `{place}`. Map it by number."
            )
        if matches[0] in found:
            raise InputError(
                f"{path}: column {matches[0] + 1} would be both {found[matches[0]]} and {target}. "
                "Check --mapping, and that the file has all its columns."
            )
        found[matches[0]] = target
    return list(found)


def _remedy(target: str, spec: FileSpec) -> str:
    if target == "t":
        return "Name it in --mapping, or give the sample `rate` there."
    if target in spec.derivable:
        return "Name it in --mapping, or write `dq: derive` there."
    return "Add it, or name it in --mapping."

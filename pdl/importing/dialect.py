"""Work out from its first lines how a CSV file was saved."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

from pdl.exceptions import InputError
from pdl.importing.columns import FileSpec, locate, plain

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SURELY_DATA, _MAYBE_DATA = 4, 2
"""Numbers in a line. The most that fit are believed, and one only if no more are wanted."""
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+−]?\d+)?")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf)", re.IGNORECASE)


def split(line: str, separator: str) -> list[str]:
    """A line's trimmed fields, without empty ones at the end."""
    if separator == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    fields = [cell.strip() for cell in cells]
    while fields and not fields[-1]:
        fields.pop()
    return fields


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    header: list[str]
    first_line: int
    """Index of the first line of data."""
    width: int
    indices: list[int]


def count_numbers(fields: list[str]) -> int:
    """How many fields look like numbers."""
    return sum(bool(_NUMBER.fullmatch(field) or _NOT_FINITE.fullmatch(field)) for field in fields)


def _find_table(
    lines: list[str], spec: FileSpec, path: Path
) -> tuple[str, list[list[str]], list[int]]:
    """The separator, each line's fields, and the indices of the lines that hold numbers."""
    wanted = sum(not spec.columns[target].labels for target in spec.essential)
    fields = {separator: [split(line, separator) for line in lines] for separator in _SEPARATORS}
    counts = {separator: list(map(count_numbers, rows)) for separator, rows in fields.items()}
    for least in range(_SURELY_DATA, min(wanted, _MAYBE_DATA) - 1, -1):
        for separator, rows in fields.items():
            if separator == spec.decimal and least < _SURELY_DATA:
                continue
            numeric = [index for index, count in enumerate(counts[separator]) if count >= least]
            if numeric and len(numeric) >= sum(map(bool, rows[numeric[0] :])) / 2:
                return separator, rows, numeric
    raise InputError(
        f"{path}: found no rows of numbers in its first lines. "
        "Give CSV, Parquet, .npz or a ROS bag."
    )


def detect(lines: list[str], spec: FileSpec, path: Path) -> Dialect:
    """Find the separator, the header below any title rows, and the decimal mark."""
    separator, rows, numeric = _find_table(lines, spec, path)
    names = {plain(s.place) for s in spec.columns.values() if isinstance(s.place, str)}
    width = mode(len(rows[index]) for index in numeric)
    first = next(
        (i for i in numeric if 2 * count_numbers(rows[i]) >= min(width, len(spec.columns) * 2)),
        numeric[0],
    )
    counting = rows[first] in ([str(n + base) for n in range(width)] for base in (0, 1))
    if counting and (width > 2 or names):  # so short a row could as well be data
        first += 1  # a header that only numbers the columns
    header = max(
        rows[:first], key=lambda row: (len(names & set(map(plain, row))), len(row)), default=[]
    )
    if header and width > len(header) and (names or (width, len(header)) == (2, 1)):
        raise InputError(
            f"{path}: line {first + 1} has {width} fields and the header {len(header)}. If commas "
            "are both separator and decimal mark, export it again with semicolons. For a "
            'single column, put decimal: "," in the mapping.'
        )
    width = max(width, len(header)) if names else width
    indices = locate(spec, header, width, path)
    cells = [row[i] for row in rows[first:] for i in indices if i < len(row)]
    values = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    marked = {mark: value for value in reversed(values) for mark in ".," if mark in value}
    if both := [value for value in values if "." in value and "," in value]:
        marked = {max(".,", key=both[0].rfind): both[0]}  # the other one groups thousands
    if len(marked) == 2 and spec.decimal is None:
        raise InputError(
            f"{path}: has both `{marked['.']}` and `{marked[',']}`, so its decimal mark is "
            'ambiguous. Put decimal: "." or decimal: "," in the mapping.'
        )
    decimal = spec.decimal or next(iter(marked), ".")
    return Dialect(separator, decimal, header, first, width, indices)

"""Work out from its first lines how a CSV file was saved."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

from pdl.exceptions import InputError
from pdl.importing.mapping import Mapping, locate, plain

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+−]?\d+)?")


def split(line: str, separator: str) -> list[str]:
    """A line's trimmed fields, without empty ones at the end."""
    if separator == " ":
        return line.split()
    try:
        fields = [
            f.strip()
            for f in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]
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
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields)


def detect(lines: list[str], mapping: Mapping, path: Path) -> Dialect:
    """Find the separator, the header below any title rows, and the decimal mark."""
    for separator in _SEPARATORS:
        rows = [split(line, separator) for line in lines]
        numeric = [index for index, row in enumerate(rows) if count_numbers(row) >= 4]
        if numeric and len(numeric) >= sum(map(bool, rows[numeric[0] :])) / 2:
            break
    else:
        raise InputError(
            f"{path}: found no rows of numbers in its first lines. Give CSV or Parquet."
        )
    width = mode(len(rows[index]) for index in numeric)
    first = next(
        (i for i in numeric if 2 * count_numbers(rows[i]) >= min(width, len(mapping.columns) * 2)),
        numeric[0],
    )
    if rows[first] in ([str(n + base) for n in range(width)] for base in (0, 1)):
        first += 1  # a header that only numbers the columns
    names = {plain(s.column) for s in mapping.columns.values() if isinstance(s.column, str)}
    header = max(
        rows[:first], key=lambda row: (len(names & set(map(plain, row))), len(row)), default=[]
    )
    if names and header and width > len(header):
        raise InputError(
            f"{path}: line {first + 1} has {width} fields and the header {len(header)}. If commas "
            "are both separator and decimal mark, export it again with semicolons."
        )
    width = max(width, len(header)) if names else width
    indices = locate(mapping, header, width, path)
    values = [
        row[i]
        for row in rows[first:]
        for i in indices
        if i < len(row) and _NUMBER.fullmatch(row[i])
    ]
    marked = {mark: value for value in reversed(values) for mark in ".," if mark in value}
    if both := [value for value in values if "." in value and "," in value]:
        marked = {max(".,", key=both[0].rfind): both[0]}  # the other one groups thousands
    if len(marked) == 2 and mapping.decimal is None:
        raise InputError(
            f"{path}: has both `{marked['.']}` and `{marked[',']}`, so its decimal mark is "
            'ambiguous. Put decimal: "." or decimal: "," in the mapping.'
        )
    return Dialect(
        separator, mapping.decimal or next(iter(marked), "."), header, first, width, indices
    )

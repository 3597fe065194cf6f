"""Stream the mapped columns of a CSV file, however it was saved."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.importing.columns import FileSpec
from pdl.importing.dialect import Dialect, count_numbers, detect, split

MAX_LINE_CHARACTERS = 64 * 1024
_BLOCK_CHARACTERS = 8 * 1024**2
_SNIFFED_LINES = 200
_COMMENT = re.compile(r"^[^\S\n]*#", re.MULTILINE)
_NO_VALUE = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
"""How pandas, R and spreadsheets write a value that is missing. Only a time may not be."""


def _whole_lines(stream: TextIO, path: Path) -> Iterator[str]:
    while block := stream.read(_BLOCK_CHARACTERS):
        block += (rest := stream.readline(MAX_LINE_CHARACTERS))
        if len(rest) == MAX_LINE_CHARACTERS or len(block.partition("\n")[0]) > MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: has a line over the limit of 64 KiB. Is it a CSV log?")
        yield block


def csv_blocks(stream: TextIO, spec: FileSpec, path: Path) -> Iterator[Array]:
    """Rows × mapped columns."""
    dialect, line = None, 1
    for block in _whole_lines(stream, path):
        if dialect is None:
            dialect = detect(block.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES], spec, path)
            block = "".join(block.split("\n", dialect.first_line)[dialect.first_line :])
            line += dialect.first_line
        body, _, tail = block.rpartition("\n")
        fast = _parse_fast(body, dialect, spec)
        yield fast if fast is not None else _parse_slowly(body, line, dialect, spec, path)
        line += block.count("\n")
        if _is_whole(tail := tail.rstrip("\x1a\0"), body, dialect):
            yield _parse_slowly(tail, line, dialect, spec, path)


def _is_whole(tail: str, body: str, dialect: Dialect) -> bool:
    """A last line with no line end may have been cut off, even inside its last number."""
    if len(fields := split(tail, dialect.separator)) < dialect.width:
        return False
    if dialect.width - 1 not in dialect.indices:
        return True
    above = [split(line, dialect.separator) for line in body.rsplit("\n", 20)[-20:]]
    shortest = min((len(row[-1]) for row in above if len(row) == dialect.width), default=0)
    return len(fields[-1]) >= shortest and fields[-1][-1].isdigit()


def _parse_fast(text: str, dialect: Dialect, spec: FileSpec) -> Array | None:
    """A block with nothing unusual in it, or None."""
    if len(split(text.lstrip("\n").partition("\n")[0], dialect.separator)) > dialect.width:
        return None
    if "#" in text and _COMMENT.search(text):
        return None
    if spaced := dialect.separator == " ":  # any run of spaces is one separator, and none is quoted
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    columns = dict(zip((f"f{n}" for n in dialect.indices), spec.columns.values(), strict=True))
    types = {name: pa.string() if c.labels else pa.float64() for name, c in columns.items()}
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode()),
            arrow_csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=dialect.separator, quote_char=False if spaced else '"'
            ),
            arrow_csv.ConvertOptions(
                include_columns=list(columns),
                column_types=types,
                decimal_point=dialect.decimal,
                null_values=_NO_VALUE,
            ),
        )
    except pa.ArrowException:
        return None
    if '"' in text and len(table) != _count_rows(text, dialect):
        return None  # a quote that is never closed has swallowed the lines below it
    block = np.column_stack([c.numbers(table[name].to_numpy()) for name, c in columns.items()])
    read = [not column.labels for column in columns.values()]
    timed = [target == "t" for target in spec.columns]
    unknown = np.isnan(block)
    if unknown[:, timed].any() or unknown[:, read].all(axis=1).any():
        return None
    return None if _may_repeat_header(block, dialect) else block


def _count_rows(text: str, dialect: Dialect) -> int:
    """The lines that are wide enough for the mapped columns."""
    lines = filter(None, text.split("\n"))
    return sum(line.count(dialect.separator) >= max(dialect.indices) for line in lines)


def _may_repeat_header(block: Array, dialect: Dialect) -> bool:
    """A header that only numbers the columns would pass for data."""
    try:
        header = [_number(dialect.header[index], dialect.decimal) for index in dialect.indices]
    except (IndexError, ValueError):
        return False
    return bool((block == header).all(axis=1).any())


def _number(field: str, decimal: str) -> float:
    field = re.sub(r"(?<=\d)[\s'](?=\d{3})", "", field)
    other = "," if decimal == "." else "."
    if other in field:  # only as a thousands separator
        if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{decimal}\d*)?", field):
            raise ValueError(field)
        field = field.replace(other, "")
    return float(field.replace(decimal, ".").replace("−", "-"))


def _ends_in_empty_cells(line: str, dialect: Dialect) -> bool:
    separator = dialect.separator
    whole = separator != " " and line.count(separator) >= dialect.width - 1
    return whole and line.rstrip(' "').endswith(separator)


def _parse_slowly(text: str, first: int, dialect: Dialect, spec: FileSpec, path: Path) -> Array:
    counted_back = any(isinstance(c.place, int) and c.place < 0 for c in spec.columns.values())
    fewest = dialect.width if counted_back else max(dialect.indices) + 1
    rows = []
    for number, line in enumerate(text.split("\n"), start=first):
        fields = split(line, dialect.separator)
        # A spreadsheet's error cell, such as #N/A, starts like a comment.
        comment = line.lstrip().startswith("#") and count_numbers(fields) < dialect.width / 2
        if not fields or fields == dialect.header or comment:
            continue
        if _ends_in_empty_cells(line, dialect):
            fields += [""] * (dialect.width - len(fields))
        if not fewest <= len(fields) <= dialect.width:
            raise InputError(
                f"{path}: line {number} has {len(fields)} fields, not {dialect.width}. "
                "Mend or delete it."
            )
        try:
            row = []
            for index, (target, column) in zip(dialect.indices, spec.columns.items(), strict=True):
                if column.labels:
                    row.append(float(column.index(fields[index])))
                elif fields[index] in _NO_VALUE and target != "t":
                    row.append(np.nan)
                else:
                    row.append(_number(fields[index], dialect.decimal))
        except ValueError:
            raise InputError(
                f"{path}: line {number}, column {index + 1} ({list(spec.columns)[len(row)]}): "
                f"`{fields[index]:.40}` is not a number with `{dialect.decimal}` as its decimal "
                "mark. Mend or delete the line, or set `decimal` in the mapping."
            ) from None
        rows.append(row)
    return np.array(rows, dtype=float).reshape(-1, len(dialect.indices))

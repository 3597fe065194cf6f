"""Stream a file's mapped columns as blocks of floats."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pdl.arrays import Array
from pdl.data.tables import open_parquet, read_batches
from pdl.exceptions import InputError
from pdl.importing.dialect import Dialect, count_numbers, detect, split
from pdl.importing.mapping import Mapping, locate
from pdl.storage.text import detect_encoding

MAX_FILE_BYTES = 20 * 1024**3
MAX_LINE_CHARACTERS = 64 * 1024
_BLOCK_CHARACTERS = 8 * 1024**2
_SNIFFED_LINES = 200


def read_blocks(path: Path, mapping: Mapping) -> Iterator[Array]:
    """Rows × mapped columns, in the file's own units."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is over the limit of 20 GiB. Split it into several files.")
        with path.open("rb") as stream:
            head = stream.read(256)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if head.startswith(b"PAR1"):
        yield from _parquet_blocks(path, mapping)
    elif head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a spreadsheet or an archive. Save or unpack it as CSV.")
    else:  # numbers are ASCII in every code page, so other bytes can only be in unused text
        with path.open(encoding=detect_encoding(head), errors="replace") as text:
            yield from _csv_blocks(text, mapping, path)


def _parquet_blocks(path: Path, mapping: Mapping) -> Iterator[Array]:
    schema = open_parquet(path).schema_arrow
    fields = [schema.field(i) for i in locate(mapping, schema.names, len(schema.names), path)]
    for field in fields:
        if not any(
            f(field.type) for f in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
        ):
            raise InputError(
                f"{path}: column `{field.name}` holds {field.type}. Store plain numbers."
            )
    names = [field.name for field in fields]
    for batch in read_batches(path, names):
        yield batch[names].to_numpy(dtype=float)


def _whole_lines(stream: TextIO, path: Path) -> Iterator[str]:
    while block := stream.read(_BLOCK_CHARACTERS):
        block += (rest := stream.readline(MAX_LINE_CHARACTERS))
        if len(rest) == MAX_LINE_CHARACTERS or len(block.partition("\n")[0]) > MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: has a line over the limit of 64 KiB. Is it a CSV log?")
        yield block


def _csv_blocks(stream: TextIO, mapping: Mapping, path: Path) -> Iterator[Array]:
    dialect, line = None, 1
    for block in _whole_lines(stream, path):
        if dialect is None:
            dialect = detect(block.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES], mapping, path)
            block = "".join(block.split("\n", dialect.first_line)[dialect.first_line :])
            line += dialect.first_line
        body, _, tail = block.rpartition("\n")
        fast = _parse_fast(body, dialect)
        yield fast if fast is not None else _parse_slowly(body, line, dialect, mapping, path)
        line += block.count("\n")
        if _is_whole(tail := tail.rstrip("\x1a\0"), body, dialect):
            yield _parse_slowly(tail, line, dialect, mapping, path)


def _is_whole(tail: str, body: str, dialect: Dialect) -> bool:
    """A last line with no line end may have been cut off, even inside its last number."""
    if len(fields := split(tail, dialect.separator)) < dialect.width:
        return False
    if dialect.width - 1 not in dialect.indices:
        return True
    above = [split(line, dialect.separator) for line in body.rsplit("\n", 20)[-20:]]
    shortest = min((len(row[-1]) for row in above if len(row) == dialect.width), default=0)
    return len(fields[-1]) >= shortest and fields[-1][-1].isdigit()


def _parse_fast(text: str, dialect: Dialect) -> Array | None:
    """A block with nothing unusual in it, or None."""
    if len(split(text.lstrip("\n").partition("\n")[0], dialect.separator)) > dialect.width:
        return None
    names = [f"f{index}" for index in dialect.indices]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode()),
            arrow_csv.ReadOptions(autogenerate_column_names=True, use_threads=False),
            arrow_csv.ParseOptions(delimiter=dialect.separator),
            arrow_csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.float64()),
                decimal_point=dialect.decimal,
                null_values=[],
            ),
        )
    except pa.ArrowException:
        return None
    return np.column_stack([column.to_numpy() for column in table.columns])


def _number(field: str, decimal: str) -> float:
    field = re.sub(r"(?<=\d)[\s'](?=\d{3})", "", field)
    other = "," if decimal == "." else "."
    if other in field:  # only as a thousands separator
        if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{decimal}\d*)?", field):
            raise ValueError(field)
        field = field.replace(other, "")
    return float(field.replace(decimal, ".").replace("−", "-"))


def _parse_slowly(text: str, first: int, dialect: Dialect, mapping: Mapping, path: Path) -> Array:
    rows = []
    for number, line in enumerate(text.split("\n"), start=first):
        fields = split(line, dialect.separator)
        # A spreadsheet's error cell, such as #N/A, starts like a comment.
        comment = line.lstrip().startswith("#") and count_numbers(fields) < dialect.width / 2
        if not fields or fields == dialect.header or comment:
            continue
        counted_back = any(
            isinstance(s.column, int) and s.column < 0 for s in mapping.columns.values()
        )
        if (
            not (dialect.width if counted_back else max(dialect.indices) + 1)
            <= len(fields)
            <= dialect.width
        ):
            raise InputError(
                f"{path}: line {number} has {len(fields)} fields, not {dialect.width}. "
                "Mend or delete it."
            )
        try:
            row = []
            for index in dialect.indices:
                row.append(_number(fields[index], dialect.decimal))
        except ValueError:
            raise InputError(
                f"{path}: line {number}, column {index + 1} ({list(mapping.columns)[len(row)]}): "
                f"`{fields[index]:.40}` is not a number with `{dialect.decimal}` as its decimal "
                "mark. Mend or delete the line, or set `decimal` in the mapping."
            ) from None
        rows.append(row)
    return np.array(rows).reshape(-1, len(dialect.indices))

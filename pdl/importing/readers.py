"""Tell a file's format from its first bytes, and stream its mapped columns."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pdl.arrays import Array
from pdl.data.tables import open_parquet, read_batches
from pdl.exceptions import InputError
from pdl.importing.bag_messages import is_bag
from pdl.importing.bags import bag_frames
from pdl.importing.columns import Column, FileSpec, MissingColumn, locate
from pdl.importing.delimited import csv_blocks
from pdl.importing.npz import npz_blocks
from pdl.importing.spool import Frames, Session
from pdl.storage.text import detect_encoding

MAX_FILE_BYTES = 20 * 1024**3
_PARQUET, _ZIP = b"PAR1", b"PK\x03\x04"
_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
_REFUSED = {
    (b"\x1f\x8b", b"\xd0\xcf\x11\xe0"): "a spreadsheet or an archive. Save or unpack it as CSV",
    (b"\x93NUMPY",): "a single NumPy array. Save it under a name, with numpy.savez",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which could run code and is never loaded. Save its arrays with numpy.savez"
    ),
}


def read_frames(path: Path, spec: FileSpec, session: Session) -> Frames:
    """The mapped columns under their names in a log, in the file's own units."""
    head = _head(path)
    for key in _unused_keys(path, head, spec, session):
        session.warn(f"`{key}` in the mapping does not apply to {path.name}, and was not used")
    if is_bag(path, head):
        unnamed = [target for target, column in spec.columns.items() if column.optional]
        yield from bag_frames(path, spec.without(set(unnamed) - spec.derivable), session)
        return
    try:
        for block in _blocks(path, head, spec):
            if len(block):
                yield pd.DataFrame(block, columns=list(spec.columns))
    except MissingColumn as missing:  # columns are located before any row is read
        if not spec.columns[missing.target].optional:
            # A column that is left over may hold the velocities, under another name.
            if missing.target in spec.essential or missing.width > len(spec.essential):
                raise
            session.warn(f"{path.name} has no velocities, so they were derived from the positions")
        yield from read_frames(path, spec.without([missing.target]), session)


def _unused_keys(path: Path, head: bytes, spec: FileSpec, session: Session) -> list[str]:
    """The keys that mean nothing for this kind of file. One mapping may serve several kinds."""
    bag = is_bag(path, head)
    text = not bag and not head.startswith((_PARQUET, _ZIP))
    unused = {
        "topic": spec.topic and not bag,
        "commands": spec.commands and not (bag and spec.columns.keys() & session.inputs),
        "decimal": spec.decimal and not text and not session.joined,
        "columns.t.column": bag and spec.columns.get("t", Column("t")).place != "t",
    }
    return [key for key, is_unused in unused.items() if is_unused]


def with_episodes(path: Path, spec: FileSpec) -> FileSpec:
    """A CSV file that begins `t,episode,`, as `pdl.gym` writes it, has a step for each episode."""
    unmapped = spec.columns.get("step", Column("step")) == Column("step")
    if unmapped and _head(path).startswith(b"t,episode,"):
        return replace(spec, columns=spec.columns | {"step": Column("episode")})
    return spec


def _head(path: Path) -> bytes:
    if path.is_dir():
        return b""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is over the limit of 20 GiB. Split it into several files.")
        with path.open("rb") as stream:
            return stream.read(256)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def _blocks(path: Path, head: bytes, spec: FileSpec) -> Iterator[Array]:
    for marks, verdict in _REFUSED.items():
        if head.startswith(marks):
            raise InputError(f"{path}: is {verdict}.")
    if head.startswith(_PARQUET):
        yield from _parquet_blocks(path, spec)
    elif head.startswith(_ZIP):
        yield from npz_blocks(path, spec)
    else:  # numbers are ASCII in every code page, so other bytes can only be in unused text
        with path.open(encoding=detect_encoding(head), errors="replace") as text:
            yield from csv_blocks(text, spec, path)


def _parquet_blocks(path: Path, spec: FileSpec) -> Iterator[Array]:
    schema = open_parquet(path).schema_arrow
    fields = [schema.field(i) for i in locate(spec, schema.names, len(schema.names), path)]
    columns = dict(zip((field.name for field in fields), spec.columns.values(), strict=True))
    for field in fields:
        if not columns[field.name].labels and not any(is_a(field.type) for is_a in _NUMERIC):
            raise InputError(
                f"{path}: column `{field.name}` holds {field.type}. Store plain numbers."
            )
    for batch in read_batches(path, list(columns)):
        yield np.column_stack([c.numbers(batch[name].to_numpy()) for name, c in columns.items()])

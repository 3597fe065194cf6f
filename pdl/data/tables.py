"""Parquet files with a versioned header: logs, datasets and the learner's memory."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pdl.data.headers import LogHeader
from pdl.exceptions import InputError
from pdl.storage.files import atomic, check_version

FORMAT_VERSION = 1
BATCH_ROWS = 200_000
_KEY = b"pdl"


def write_table(path: Path, frames: Iterable[pd.DataFrame], header: Mapping[str, Any]) -> None:
    """Write one or more frames with the same columns, atomically."""
    metadata = {_KEY: json.dumps({"format_version": FORMAT_VERSION, **header}).encode()}
    with atomic(path) as scratch:
        writer = None
        try:
            for frame in frames:
                table = pa.Table.from_pandas(frame, preserve_index=False)
                schema = table.schema.with_metadata(metadata)
                writer = writer or pq.ParquetWriter(scratch, schema, use_dictionary=False)
                writer.write_table(table)
        finally:
            if writer:
                writer.close()


def open_parquet(path: Path) -> Any:
    """Open any Parquet file."""
    try:
        return pq.ParquetFile(path, pre_buffer=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot read Parquet ({error}). Restore it.") from None


def read_header(path: Path) -> dict[str, Any]:
    """A table's header, with its row count as `rows`."""
    file = open_parquet(path)
    if _KEY not in (metadata := file.schema_arrow.metadata or {}):
        raise InputError(f"{path}: was not written by pdl. Bring it in with `pdl import`.")
    header = json.loads(metadata[_KEY])
    check_version(header, FORMAT_VERSION, path)
    return {**header, "rows": file.metadata.num_rows}


def read_log_header(path: Path) -> LogHeader:
    """The header of an experiment's log."""
    return cast(LogHeader, read_header(path))


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: damaged Parquet ({error}). Restore it.")


def read_batches(path: Path, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
    """A table in pieces of bounded size, each indexed by its row numbers in the file."""
    start = 0
    try:
        for batch in open_parquet(path).iter_batches(BATCH_ROWS, columns=columns):
            frame = batch.to_pandas(ignore_metadata=True)
            frame.index += start
            start += len(frame)
            yield frame
    except (OSError, pa.ArrowException) as error:
        raise _damaged(path, error) from None


def read_table(path: Path) -> pd.DataFrame:
    """A whole table."""
    read_header(path)
    try:
        return open_parquet(path).read().to_pandas()
    except (OSError, pa.ArrowException) as error:
        raise _damaged(path, error) from None

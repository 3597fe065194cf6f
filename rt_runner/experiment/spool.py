"""Logs on the runner's own disk: ID.json describes an experiment and ID.rows holds its ticks.

A row is little-endian float64, in the order of the record's `columns`.
"""

import os
import threading
from pathlib import Path
from typing import cast

import numpy as np

from pdl.arrays import Array
from pdl.storage.files import check_version, read_json, write_json
from rt_runner.wire.record import Record

FORMAT_VERSION = 1
FLUSH_SECONDS = 0.05
RING_ROWS = 8192
_CLOSE_SECONDS = 60


class Spool:
    """A folder of experiments. A record outlives its rows, so an id never runs twice."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def rows_path(self, identifier: str) -> Path:
        """The file of an experiment's ticks."""
        return self.folder / f"{identifier}.rows"

    def save(self, record: Record) -> None:
        """Write an experiment's record."""
        path = self.folder / f"{record['id']}.json"
        write_json(path, {"format_version": FORMAT_VERSION, **record})

    def load(self, identifier: str) -> Record | None:
        """The record of an experiment that is no longer running, if it ever started."""
        if not (path := self.folder / f"{identifier}.json").exists():
            return None
        record = read_json(path)
        check_version(record, FORMAT_VERSION, path)
        if record["phase"] != "finished":
            record |= {"phase": "finished", "outcome": "stopped", "stop_reason": "runner_died"}
        return cast(Record, record)

    def read(self, identifier: str, width: int, offset: int = 0, limit: int = -1) -> bytes:
        """Whole rows from `offset` on; a row cut off by a crash is left out."""
        try:
            with self.rows_path(identifier).open("rb") as stream:
                stream.seek(min(8 * width * offset, os.fstat(stream.fileno()).st_size))
                data = stream.read(8 * width * limit if limit >= 0 else -1)
        except FileNotFoundError:
            return b""
        return data[: len(data) - len(data) % (8 * width)]


class Recorder:
    """A ring that the control loop fills and a thread of its own empties to disk."""

    def __init__(self, path: Path, width: int) -> None:
        self._ring, self._file = np.ones((RING_ROWS, width), "<f8"), path.open("wb")
        self.written = self._flushed = 0
        self.failure: OSError | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._drain, name="spool", daemon=True)
        self._thread.start()

    @property
    def full(self) -> bool:
        """True when only the row that is reserved for the safe stop is left."""
        return self.written - self._flushed >= RING_ROWS - 1

    def row(self) -> Array:
        """The row to fill next. Count it in `written` once it is whole."""
        return self._ring[self.written % RING_ROWS]

    def _drain(self) -> None:
        try:
            with self._file:
                while not self._closing.wait(FLUSH_SECONDS):
                    self._flush()
                self._flush()
        except OSError as error:
            self.failure = error

    def _flush(self) -> None:
        target = self.written
        while self._flushed < target:
            first = self._flushed % RING_ROWS
            rows = self._ring[first : first + target - self._flushed]
            self._file.write(rows.data)
            self._flushed += len(rows)
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Write out every row that remains."""
        self._closing.set()
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive():
            self.failure = TimeoutError(f"the spool's disk has been silent for {_CLOSE_SECONDS} s")

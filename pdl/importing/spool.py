"""Rows that wait on disk, so that no recording has to fit in memory."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.dynamics.angles import TURN
from pdl.importing.columns import FileSpec
from pdl.systems.kind import DEFAULT

Frames = Iterator[pd.DataFrame]
BLOCK_ROWS = 50_000
_IN_MEMORY_BYTES = 2**20


class Spool:
    """Rows of floats: appended, then read back by any number of readers."""

    def __init__(self, names: Sequence[str], file: IO[bytes]) -> None:
        self.names, self.rows, self._file = list(names), 0, file
        self._row_bytes = np.dtype(float).itemsize * len(names)

    def append(self, rows: ArrayLike) -> None:
        """Add rows × names values."""
        self._file.seek(self.rows * self._row_bytes)
        self.rows += self._file.write(np.asarray(rows, dtype=float).tobytes()) // self._row_bytes

    def read(self, start: int, stop: int) -> Array:
        """The rows in a range."""
        self._file.seek(start * self._row_bytes)
        raw = self._file.read((stop - start) * self._row_bytes)
        return np.frombuffer(raw).reshape(-1, len(self.names))

    def frames(self, start: int = 0, stop: int | None = None) -> Frames:
        """The rows in a range, a block at a time."""
        stop = self.rows if stop is None else stop
        for first in range(start, stop, BLOCK_ROWS):
            rows = self.read(first, min(first + BLOCK_ROWS, stop))
            yield pd.DataFrame(rows, columns=self.names, copy=True)


@dataclass
class Session:
    """What the readers of one recording share."""

    scratch: Path
    """Where spools go: beside the log, since the system's temporary folder may be in memory."""
    resources: ExitStack
    joined: bool = False
    """Whether there are several files, whose clocks must then keep their common zero."""
    command: str = DEFAULT
    inputs: Sequence[str] = ()
    """The columns of `u`."""
    angles: Collection[str] = ()
    """The columns of continuous joints' positions, which a driver may have wrapped."""
    held: Sequence[str] = ()
    """The columns of commands that each stand until the next."""
    warnings: list[str] = field(default_factory=list)
    commands_topic: str | None = None
    """The bag's topic that `u` was read from, once it has been."""
    measured_efforts: bool = False
    """Whether `u` was instead read from the efforts of a bag's states."""

    def turns(self, spec: FileSpec) -> dict[str, float]:
        """A whole turn of each of `angles`, in a file's own unit."""
        return {n: TURN / abs(c.factor) for n, c in spec.columns.items() if n in self.angles}

    def warn(self, sentence: str) -> None:
        """Add a warning, unless it has been given."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def spool(self, names: Sequence[str]) -> Spool:
        """An empty spool, which lasts as long as `resources`."""
        file = SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=str(self.scratch))  # noqa: SIM115
        return Spool(names, self.resources.enter_context(file))

"""Record steps as a CSV file that `pdl import` reads with no mapping."""

import csv
import time
import uuid
from pathlib import Path
from typing import Any

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.systems.base import System

_KEPT_ROWS = 1000
"""The most that a killed process can lose, and that a long episode keeps in memory."""


def _new_name() -> str:
    """Unique, since the environments of a vector share a folder."""
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.csv"


class Log:
    """One file for all episodes. They are numbered, so nothing is learned across a reset."""

    def __init__(self, folder: Path, system: System, period: float) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"FilterAction: log: {folder}: {error.strerror}. Name a folder."
            ) from None
        self.path = folder.resolve() / _new_name()
        values = [*system.state_columns, *system.columns("u"), *system.context_names]
        self._header = ["t", "episode", *values, "flags"]
        self._period, self._count = period, 0
        self._rows: list[list[float]] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy writes its own steps, to a file of its own."""
        vars(self).update(state, path=state["path"].with_name(_new_name()), _rows=[], _count=0)

    def add(self, episode: int, x: Array, u: Array, context: Array, flags: int) -> None:
        """A state, and the input that was held from it to the next."""
        t = round(self._count * self._period, 9)
        self._rows.append([t, episode, *x.tolist(), *u.tolist(), *context.tolist(), flags])
        self._count += 1
        if len(self._rows) >= _KEPT_ROWS:
            self.flush()

    def flush(self) -> None:
        """Append the rows so far. The file is made with the first of them."""
        if not self._rows:
            return
        with self.path.open("a", newline="", encoding="utf-8") as stream:
            header = [] if stream.tell() else [self._header]
            csv.writer(stream).writerows([*header, *self._rows])
        self._rows.clear()

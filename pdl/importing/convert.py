"""Turn a foreign file into a log."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pdl.data.tables import write_table
from pdl.exceptions import InputError
from pdl.importing.mapping import Mapping
from pdl.importing.readers import read_blocks
from pdl.importing.units import check_units
from pdl.storage.files import md5
from pdl.systems.base import System


def _frames(path: Path, mapping: Mapping, system: System) -> Iterator[pd.DataFrame]:
    """SI columns, with time from zero, steps counted and repeated samples dropped."""
    positions, velocities = system.columns("q"), system.columns("dq")
    names = ["t", "step", *positions, *velocities, *system.columns("u"), *system.context_names]
    origin, rows, steps, previous = None, 0, 0, pd.DataFrame()
    for block in read_blocks(path, mapping):
        if not len(block):
            continue
        raw = dict(zip(mapping.columns, block.T, strict=True))
        if not np.isfinite(raw["t"]).all():
            row = rows + int(np.isfinite(raw["t"]).argmin()) + 1
            raise InputError(f"{path}: column `t`, data row {row}: is not finite. Delete that row.")
        rows += len(block)
        origin = raw["t"][0] if origin is None else origin
        raw["t"] = raw["t"] - origin
        columns = {n: v * mapping.factor(n) + mapping.columns[n].offset for n, v in raw.items()}
        if mapping.layout:
            try:
                columns = system.log_layouts[mapping.layout].convert(columns)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        frame = pd.DataFrame({"step": 0.0, **columns})[names]
        change = (
            (pd.concat([previous, frame]) if len(previous) else frame).diff().iloc[len(previous) :]
        )
        previous = frame.iloc[-1:].copy()
        # A moving robot never reports the very same state twice, whatever the clock says.
        frozen = (change[positions + velocities] == 0).all(axis=1) & (frame[velocities] != 0).any(
            axis=1
        )
        frame["step"] = steps + (change["step"].abs() > 0).cumsum()
        steps = int(frame["step"].iloc[-1])
        frame = frame[~(frozen | (change["t"] == 0))]
        check_units(frame, system, path)
        yield frame
    if origin is None:
        raise InputError(f"{path}: has no rows of data. Check the file.")


def import_log(path: Path, mapping: Mapping, system: System, target: Path) -> None:
    """Write `target` from the CSV or Parquet file at `path`, which is only read."""
    next(read_blocks(path, mapping), None)  # a refusal comes before the slow hash of a huge file
    header = {"table": "log", "imported": path.name, "source_md5": md5(path)}
    write_table(target, _frames(path, mapping, system), header | {"mapping": mapping.model_dump()})

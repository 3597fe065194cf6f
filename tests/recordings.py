"""A made-up recording of the shipped arm, and a quick way to import it."""

from pathlib import Path

import numpy as np
import pandas as pd
from helpers import settings

from pdl.data.tables import read_header, read_table
from pdl.importing.convert import import_log
from pdl.importing.mapping import read_mapping
from pdl.settings.sections.dataset import DatasetParams
from pdl.systems.base import system_for

ARM = system_for(settings("arm"))
JOINTS = ARM.model.joints
Q, DQ, U = (ARM.columns(name) for name in ("q", "dq", "u"))


def motion(t):
    """Exact positions and velocities, and some torques, at any times."""
    phases = 3 * np.asarray(t)[:, None] + np.arange(4)
    values = np.c_[t, np.sin(phases), 3 * np.cos(phases), 9 * np.sin(2 * phases)]
    return pd.DataFrame(values, columns=["t", *Q, *DQ, *U])


def recording(rate=200, seconds=3, jitter=0.0):
    rows = round(rate * seconds)
    ticks = np.arange(rows) + np.random.default_rng(0).uniform(-jitter, jitter, rows)
    return motion((ticks - ticks[0]) / rate)


def saved(table, name="log.csv", **options):
    table.to_csv(name, index=False, **options)
    return name


def convert(*files, mapping=None):
    """The log that these files give, without its steps, and its warnings."""
    if mapping:
        Path("mapping.yaml").write_text(mapping)
    plan = read_mapping(mapping and "mapping.yaml", ARM)
    (paths,) = plan.recordings([Path(file) for file in files])
    import_log(paths, plan, ARM, target := Path("out.parquet"), DatasetParams())
    return read_table(target).drop(columns="step"), read_header(target)["warnings"]


def assert_reads_as(result, table, atol=1e-9):
    """The log is `table`, and there was nothing to warn of."""
    log, warnings = result
    pd.testing.assert_frame_equal(log, table.reset_index(drop=True), rtol=0, atol=atol)
    assert warnings == []

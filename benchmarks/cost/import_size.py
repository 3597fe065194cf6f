"""`pdl import --no-learn` on CSV logs of one million and ten million rows (1.2 GB of scratch)."""

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.common import measure, workspace

JOINTS = ("waist", "shoulder", "elbow", "wrist")
NAMES = ["t", *(f"{prefix}_{joint}" for prefix in ("q", "dq", "u") for joint in JOINTS)]
MILLION = 10**6

for millions in (1, 10):
    with workspace("arm") as folder:
        with csv.CSVWriter(
            folder / "log.csv", pa.schema(dict.fromkeys(NAMES, pa.float64()))
        ) as out:
            for block in range(millions):
                t = (block * MILLION + np.arange(MILLION)) / 1000
                phases = 2 * t + np.arange(4)[:, None]
                columns = np.vstack([t, np.sin(phases), 2 * np.cos(phases), 9 * np.sin(phases)])
                out.write_table(pa.table(list(columns.round(6)), NAMES))
        print(f"{millions} million rows: {measure(folder, 'import', 'log.csv', '--no-learn')}")

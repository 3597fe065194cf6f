"""The training stage on one core, as a process of its own, at the usual log and at ten times it."""

import os
import re

from benchmarks.common import measure, workspace
from flows.workspace.presets import preset
from pdl.data.tables import read_header

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
for repeats in (1, 10):
    with workspace() as folder:
        path, spacings = folder / "params.yaml", preset("paper-sim").course.spacings * repeats
        path.write_text(text := re.sub(r"spacings: .*", f"spacings: {spacings}", path.read_text()))
        for stage in ("synthesize", "experiment", "validate"):
            measure(folder, "stage", stage, "0")
        rows = read_header(folder / "pipeline/episode_0/dataset.parquet")["rows"]
        for kind in ("structured", "pdl"):
            path.write_text(text.replace("kind: structured", f"kind: {kind}"))
            print(f"{kind}, {rows} rows: {measure(folder, 'stage', 'train', '1')}")

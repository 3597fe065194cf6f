"""Time and memory of `pdl run` against its stages alone, and of `pdl evaluate` and `pdl --help`.

The stages alone are one process that calls synthesize, experiment, validate and train with a local
runner: no Prefect, MLflow, DVC or report. Each job gets a new workspace. `first` is a machine's
first run, with no compiled tick and no database templates; `later` has both.
"""

import os
import sys
import tempfile

from benchmarks.common import measure, timed, workspace

STAGES = """
from pathlib import Path
from flows.processes import spare_the_collector
spare_the_collector()
from flows.stages.experiment import runner_for
from flows.stages.plan import directly, episode_steps, perform
from flows.workspace.preflight import checked_params
from flows.workspace.runs import Run

params = checked_params()
with runner_for(params) as address:
    for number in range(params.episodes + 1):
        perform(episode_steps(params, Run(Path("stages")), number, address), directly)
"""

with tempfile.TemporaryDirectory() as caches:
    for occasion in ("first", "later"):
        with workspace() as folder:
            os.environ["PDL_CACHE_DIR"] = f"{caches}/stages"
            stages = timed(folder, sys.executable, "-P", "-c", STAGES)
        with workspace() as folder:
            os.environ["PDL_CACHE_DIR"] = f"{caches}/run"
            run = measure(folder, "run", "--json")
            print(f"{occasion}: stages alone: {stages}")
            print(f"{occasion}: pdl run: {run}; {run.seconds / stages.seconds:.2f} times as long")
            if occasion == "later":
                print(
                    f"pdl evaluate: {measure(folder, 'evaluate', run.summary['best_controller'])}"
                )
                print(f"pdl --help: {measure(folder, '--help').seconds:.2f} s")

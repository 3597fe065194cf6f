import json
import shutil

from helpers import ROOT, background, figures, pdl, pdl_json, tracked_runs

from flows.processes import claim_port

CRASH = """
import os
from rt_runner.plants.biped_mujoco import MujocoBiped

class Plant(MujocoBiped):
    def reset(self):
        os._exit(1)
"""


def test_a_sweep_outlives_a_failed_trial_and_repeats_on_a_separate_cluster(
    workspace, tmp_path, monkeypatch
):
    (workspace / "crash.py").write_text(CRASH)
    shutil.copy(ROOT / "pdl/biped/gait.yaml", tmp_path / "gait.yaml")
    common = ["--set", "gait.file=../gait.yaml", "--set", "runner.timeout=5"]
    done = pdl(
        workspace,
        "sweep",
        *common,
        "--grid",
        "plant.backend=['crash.py:Plant', mujoco]",
        "--json",
        status=1,
    )
    failed, passed = json.loads(done.stdout)["trials"]
    assert "no answer from the runner" in failed["error"] and passed["error"] is None
    assert (workspace / f"{passed['episodes'][1]['log']}.dvc").exists()
    assert (
        sorted(run.info.status for run in tracked_runs(workspace)) == ["FAILED"] + ["FINISHED"] * 3
    )

    address, elsewhere = f"tcp://127.0.0.1:{claim_port()}", tmp_path / "far" / "away"
    elsewhere.mkdir(parents=True)
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")
    monkeypatch.setenv("DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL", "500ms")
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (
        background(elsewhere, "dask", "scheduler", "--host", address, *quiet),
        background(
            elsewhere, "dask", "worker", address, "--host", "127.0.0.1", "--nthreads", "1", *quiet
        ),
    ):
        (remote,) = pdl_json(workspace, "sweep", *common, "--scheduler", address)["trials"]
    assert figures(remote) == figures(passed)

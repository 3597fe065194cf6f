"""`pdl run`, `pdl evaluate` and `dvc repro`, with real Prefect, MLflow and DVC."""

import json
import shutil
import signal
import sqlite3
import time

import numpy as np
import pytest
from helpers import (
    GIT_IDENTITY,
    OWN_PREFECT,
    background,
    command,
    figures,
    made_once,
    make_workspace,
    pdl,
    pdl_json,
    processes_in,
    tracked_runs,
    tracker,
    wait_for,
)

from flows.processes import claim_port
from flows.workspace.runs import Run
from pdl import load_controller
from pdl.storage.files import md5

NOTE = '<script>alert("x")</script> [bold]'
FLAKY = """
from pathlib import Path
from pdl.kinds.torque.learning.structured import StructuredLearner

class Flaky(StructuredLearner):
    def fit(self, training):
        if not Path("failed-once").exists():
            Path("failed-once").touch()
            raise MemoryError
        return super().fit(training)
"""
KILLER = """
import os, signal, sys

def kill_the_job(event, arguments):
    writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writing and all(part in str(arguments[0]) for part in os.environ["KILL_AT"].split()):
        with open(".pdl/job.lock") as lock:
            os.kill(int(lock.read()), signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_the_job)
"""

pytestmark = pytest.mark.slow


@pytest.fixture
def reproduced(tmp_path_factory, tmp_path):
    """A copy of a workspace in which `dvc repro` has run."""

    def make(folder):
        command(make_workspace(folder), "dvc", "repro")

    return shutil.copytree(made_once(tmp_path_factory, "reproduced", make), tmp_path / "lab")


def test_a_run_is_versioned_tracked_and_reported(tmp_path):
    """On an awkward machine: no git identity, a proxy, and the user's own `flows` package."""
    workspace = make_workspace(tmp_path / "Zoë's 100% lab")
    shutil.rmtree(workspace / ".git")
    (workspace / "flows").mkdir()
    (workspace / "flows/__init__.py").write_text("raise SystemExit('the wrong flows')")
    proxy = dict.fromkeys(("HTTP_PROXY", "http_proxy"), f"http://127.0.0.1:{claim_port()}")
    proxy |= dict.fromkeys(("NO_PROXY", "no_proxy"), "")
    nobody = {"GIT_CONFIG_GLOBAL": "/dev/null", "GIT_CONFIG_SYSTEM": "/dev/null"}
    (workspace / "flaky.py").write_text(FLAKY)
    changes = [f"--set=tracking.note='{NOTE}'", "--set=learner.kind=flaky.py:Flaky"]
    summary = pdl_json(workspace, "run", *changes, env=nobody | proxy | OWN_PREFECT, warm=False)
    assert (workspace / "failed-once").exists()
    before, after = summary["episodes"]
    assert before["max_violation_m"] > 0.015 and after["max_violation_m"] == 0
    assert summary["best_controller"] == after["controller"] and not processes_in(workspace)

    prefect = sqlite3.connect(workspace / ".pdl/prefect/prefect.db")
    tasks = dict(prefect.execute("select name, state_type from task_run"))
    assert {"train 1", "version 1", "track 1", "report", "publish"} <= tasks.keys()
    assert set(tasks.values()) == {"COMPLETED"}
    assert ("episode 1: validate",) in prefect.execute("select message from log").fetchall()
    prefect.close()

    client, runs = tracker(workspace), tracked_runs(workspace)
    curve = client.get_metric_history(summary["mlflow_run_id"], "max_violation_m")
    assert sorted((point.step, point.value) for point in curve) == [
        (0, before["max_violation_m"]),
        (1, 0),
    ]
    assert [run.info.status for run in runs] == ["FINISHED"] * 3
    (child,) = [run for run in runs if run.data.params.get("episode") == "1"]
    assert child.data.tags["mlflow.parentRunId"] == summary["mlflow_run_id"]
    assert child.data.tags["dvc_log_md5"] in (workspace / f"{after['log']}.dvc").read_text()
    assert {"tick_p99_us", "pssf_bound_m", "fit_held_out_mae"} <= child.data.metrics.keys()
    assert "missed_deadlines" not in child.data.metrics  # in lockstep there are none to miss
    inputs = {i.tags[0].value: i.dataset.digest for i in child.inputs.dataset_inputs}
    assert inputs == {
        context: md5((workspace / episode["log"]).with_name("dataset.parquet"))
        for context, episode in (("training", before), ("evaluation", after))
    }
    assert {a.path for a in client.list_artifacts(child.info.run_id)} == {
        "controller",
        "figures",
        "model",
    }
    assert "report.html" in {a.path for a in client.list_artifacts(summary["mlflow_run_id"])}

    page = (workspace / summary["report"]).read_text()
    assert page.count('src="data:image') == page.count("src=") == 7
    assert "<script" not in page and "&lt;script&gt;" in page

    import mlflow.pyfunc

    controller = load_controller(workspace / after["controller"])
    x, model = (
        controller.system.gait.start,
        mlflow.pyfunc.load_model(client.get_model_version("pdl-biped", 2).source),
    )
    np.testing.assert_array_equal(
        model.predict(np.r_[x, 99, 0, 0, 0, 0.37])[0], controller.filter(x, [99, 0, 0, 0], [0.37])
    )

    command(workspace, "dvc", "remote", "add", "-d", "store", tmp_path / "store")
    command(workspace, "dvc", "push")
    shutil.rmtree(workspace / ".dvc" / "cache")
    lineage = pdl_json(workspace, "lineage", "pdl-biped/2", "--restore", "restored")
    assert lineage["params"]["plant"]["inertia_scale"] == 10 and lineage["code"]["pdl"]
    assert md5(workspace / "restored/data_0/log.parquet") == md5(workspace / before["log"])
    assert [md5(workspace / "restored/data_0/dataset.parquet")] == controller.document["data"]
    assert load_controller(workspace / "restored/controller").checksum == controller.checksum


def test_an_unreachable_tracker_costs_nothing_and_a_second_job_is_refused(workspace, structured):
    away = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{claim_port()}"}
    controller = structured.episode(1).controller
    assert (
        "stored controller"
        in pdl(workspace, "evaluate", controller, "--set", "filter.alpha=9", status=2).stderr
    )
    with background(workspace, "pdl", "evaluate", controller, "--json", env=away) as first:
        wait_for(lambda: list(workspace.glob("runs/*/run.json")))
        first.send_signal(signal.SIGSTOP)  # before it has a runner, and so that it cannot end
        try:
            assert "another pdl job" in pdl(workspace, "run", status=1, env=OWN_PREFECT).stderr
        finally:
            first.send_signal(signal.SIGCONT)
        output, errors = first.communicate(timeout=200)
    summary = json.loads(output)
    assert first.returncode == 0 and summary["mlflow_run_id"] is None and "pdl track" in errors
    assert (workspace / f"{summary['episodes'][0]['log']}.dvc").exists()
    assert not (workspace / ".pdl/prefect.log").exists()
    pdl(workspace, "track", *workspace.glob("runs/*"))
    assert [run.data.metrics["max_violation_m"] for run in tracked_runs(workspace)] == [0, 0]


def test_dvc_repro_and_a_resumed_run_give_the_same_metrics(reproduced, tmp_path):
    workspace = reproduced
    expected = figures(Run(workspace / "pipeline").summary())
    assert (
        len(tracked_runs(workspace)) == 3
        and "Running" not in command(workspace, "dvc", "repro").stdout
    )
    assert "episode_1.max_violation_m" in command(workspace, "dvc", "metrics", "show").stdout
    assert "index.html" in command(workspace, "dvc", "plots", "show").stdout

    for stage in ("0: synthesize", "0: experiment", "0: validate", "1: train", "1: validate"):
        with background(workspace, "pdl", "run", "--resume", warm=True) as flow:
            assert any(f"episode {stage}" in line for line in flow.stderr)
            time.sleep(0.3 if stage.endswith(("experiment", "train")) else 0)
            flow.kill()
        wait_for(lambda: not processes_in(workspace), 30)
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    for place, written in (
        ("dvc add", "episode_1/ dataset.parquet.dvc"),
        ("tracking", "report/episode_1/ .png"),
        ("the report", "report/.partial- animation.gif"),
    ):
        killer = {"PYTHONPATH": str(tmp_path), "KILL_AT": written}
        pdl(workspace, "run", "--resume", status=-signal.SIGKILL, env=killer)
        wait_for(lambda: not processes_in(workspace), 30)
        if place == "tracking":  # it died while MLflow's child run was open
            statuses = [run.info.status for run in tracked_runs(workspace)]
            assert len(statuses) == 6 and statuses.count("RUNNING") == 2
    assert figures(pdl_json(workspace, "run", "--resume")) == expected
    assert [run.info.status for run in tracked_runs(workspace)] == ["FINISHED"] * 6
    assert len(list(workspace.glob("runs/*"))) == 1 and not list(
        workspace.glob("runs/**/.partial-*")
    )
    assert "up to date" in command(workspace, "dvc", "status").stdout
    assert len(list(workspace.glob("runs/*/episode_*/*.dvc"))) == 7
    assert next(workspace.glob("runs/*/report/report.html")).read_text().count("data:image") == 7


def test_a_workspace_travels_through_git_and_dvc(reproduced, tmp_path):
    workspace, identity = reproduced, GIT_IDENTITY
    command(workspace, "dvc", "remote", "add", "-d", "store", tmp_path / "store")
    for step in ("git add -A", "git commit -m results", "dvc push", "git clone . ../clone"):
        command(workspace, *step.split(), env=identity)
    clone = tmp_path / "clone"
    command(clone, "dvc", "pull")
    assert "up to date" in command(clone, "dvc", "status").stdout
    command(clone, "dvc", "repro", "--force")
    assert figures(Run(clone / "pipeline").summary()) == figures(
        Run(workspace / "pipeline").summary()
    )

    changed = command(clone, "dvc", "exp", "run", "-S", "learner.held_out=0.4", env=identity).stdout
    assert "Running stage 'train_1'" in changed and "'experiment@0' didn't change" in changed
    command(clone, "dvc", "exp", "run", "-S", "episodes=0", env=identity)
    assert list(json.loads((clone / "pipeline/metrics.json").read_text())) == ["episode_0"]
    (clone / "params.yaml").write_text(
        (workspace / "params.yaml").read_text().replace("episodes: 1", "episodes: 2")
    )
    assert "pdl pipeline" in pdl(clone, "stage", "synthesize", "0", status=2).stderr

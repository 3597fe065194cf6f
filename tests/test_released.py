"""What releases 0.1.0 and 0.3.1 stored still opens, continues and gives the same commands."""

import re
import sqlite3
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, GIT_IDENTITY, command, figures, pdl_json, tracked_runs, tracker

from flows.tracking.registry import fetch_model, restore_lineage
from flows.workspace.differences import differences
from flows.workspace.runs import Run
from pdl import Controller, InfeasibleWarning, load_controller
from pdl.data.tables import read_table
from pdl.storage.files import md5
from pdl.systems.loading import load_params

SYSTEMS = pytest.mark.parametrize("system", ["arm", "biped"])


@pytest.mark.slow
@SYSTEMS
def test_controllers_of_both_learners_give_the_same_torques(released, system):
    recorded, kinds = np.load(released / system / "torques.npz"), set()
    for episode in {Path(name).parent for name in recorded}:
        controller = load_controller(released / system / episode / "controller")
        kinds.add(controller.document["estimator"]["kind"])
        model = controller.system.model
        cuts = [2 * model.nq, 2 * model.nq + model.nu]
        with warnings.catch_warnings(action="ignore", category=InfeasibleWarning):
            found = [controller.filter(*np.split(r, cuts)) for r in recorded[f"{episode}/inputs"]]
        np.testing.assert_allclose(found, recorded[f"{episode}/torques"], atol=1e-3)
    assert len(kinds) == 3


@SYSTEMS
def test_settings_runs_and_tables_open(released, system, monkeypatch):
    monkeypatch.chdir(released / system)
    params = load_params(Path("params.yaml"))
    runs = [Run(path.parent) for path in Path().glob("[!.]*/**/run.json")]
    assert len(runs) == {"arm": 4, "biped": 2}[system]
    for run in runs:
        assert run.params.system == system
        assert {episode["outcome"] for episode in run.summary()["episodes"]} == {"completed"}
        for episode in run.episodes():
            assert len(read_table(episode.log)) > len(read_table(episode.dataset)) > 50
            assert differences(load_controller(episode.controller), params) == []


@pytest.mark.slow
def test_a_registered_model_is_found_after_the_move(released, tmp_path, monkeypatch):
    import mlflow.pyfunc

    monkeypatch.chdir(workspace := released / "arm")
    with sqlite3.connect(".pdl/mlflow.db") as store:
        (address,) = store.execute("select source from model_versions").fetchone()
    command(workspace, "git", "init", "-q")
    lineage = fetch_model("campaign-main@champion", tmp_path / "fetched")
    restore_lineage(lineage, tmp_path / "fetched", tmp_path / "restored")
    assert md5(tmp_path / "restored/data_0/log.parquet") == md5(
        Path("campaigns/main/episode_0/log.parquet")
    )
    source = tracker(workspace).get_model_version_by_alias("campaign-main", "champion").source
    recorded = np.load("torques.npz")
    found = mlflow.pyfunc.load_model(source).predict(recorded["campaigns/main/episode_1/inputs"])
    np.testing.assert_allclose(found, recorded["campaigns/main/episode_1/torques"], atol=1e-3)
    assert not Path(re.search("file://(.*)/.pdl", address)[1]).exists()


@pytest.mark.slow
def test_a_killed_run_and_a_campaign_continue(released):
    workspace = released / "arm"
    before = len(tracked_runs(workspace))
    unlearned, learned = pdl_json(workspace, "run", "--resume")["episodes"]
    assert learned["max_violation_m"] < unlearned["max_violation_m"] / 5
    assert len(list(workspace.glob("runs/*"))) == 2

    status = pdl_json(workspace, "campaign", "step")
    assert [e["decision"] for e in status["episodes"]] == ["in service", "promoted", "checked"]
    runs = tracked_runs(workspace)
    assert len(runs) == before + 2 and {run.info.status for run in runs} == {"FINISHED"}
    assert all(run.info.artifact_uri.startswith(workspace.as_uri()) for run in runs)


@pytest.mark.slow
def test_its_dvc_pipeline_continues(released):
    workspace = released / "biped"
    command(workspace, "git", "init", "-q")
    before = figures(Run(workspace / "pipeline").summary())
    settings = workspace / "params.yaml"
    settings.write_text(settings.read_text().replace("held_out: 0.25", "held_out: 0.4"))
    output = command(workspace, "dvc", "repro").stdout
    assert "'experiment@0' didn't change" in output and "Running stage 'train_1'" in output
    unlearned, learned = figures(Run(workspace / "pipeline").summary())
    assert unlearned == before[0] and learned["max_violation_m"] < unlearned["max_violation_m"]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The workspace that release 0.3.1 left, in another folder."""
    with tarfile.open(DATA / "released" / "0.3.1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "lab")
    return tmp_path / "lab"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["braking", "servo", "whole-body"])
def test_a_controller_of_0_3_1_keeps_its_checksum_and_its_commands(lab, name):
    recorded = np.load(f"{name}.npz")
    controller = load_controller(Path(str(recorded["episode"]), "controller"))
    assert controller.checksum == recorded["checksum"]
    changed = np.abs(recorded["pure"] - recorded["noisy"]).max(axis=1) > 1e-3
    assert changed.sum() >= 10
    pure = [controller.filter(*call) for call in zip(recorded["x"], recorded["noisy"], strict=True)]
    moved = np.abs(pure - recorded["pure"]).max(axis=1)
    if name == "servo":  # a target that it cannot reach is now approached differently
        assert moved.max() < 0.02 and np.mean(moved > 1e-4) < 0.05
    else:
        assert moved.max() < 1e-4
    calls = zip(recorded["t"], recorded["x"], recorded["nominal"], strict=True)
    timed = [controller.filter(x, nominal, t=t) for t, x, nominal in calls]
    np.testing.assert_allclose(timed, recorded["timed"], atol=1e-4)


def test_the_runs_of_0_3_1_open_and_their_settings_give_the_same_controllers(lab):
    runs = [Run(path.parent) for path in Path().glob("[!.]*/**/run.json")]
    assert len(runs) == 5 and len(Path("params.yaml").read_text().splitlines()) > 120
    for run in runs:
        assert {episode["outcome"] for episode in run.summary()["episodes"]} == {"completed"}
        for episode in run.episodes():
            assert len(read_table(episode.log)) > len(read_table(episode.dataset)) > 50
            assert differences(episode.load_controller(), run.params) == []
    unlearned = load_controller("pipeline/episode_0/controller")
    assert Controller.from_params(load_params(Path("params.yaml"))).checksum == unlearned.checksum


@pytest.mark.slow
def test_a_killed_whole_body_run_and_a_servo_campaign_of_0_3_1_continue(lab):
    killed = Run(max(Path().glob("runs/*")))
    first_log = md5(killed.episode(0).log)
    unlearned, learned = pdl_json(lab, "run", "--resume")["episodes"]
    assert md5(Path(unlearned["log"])) == first_log and killed.record["finished"]
    assert learned["outcome"] == "completed" and learned["max_violation_m"] == 0

    status = pdl_json(lab, "campaign", "step")
    assert len(status["episodes"]) == 2
    assert {run.info.status for run in tracked_runs(lab)} == {"FINISHED"}


@pytest.mark.slow
def test_the_braking_pipeline_of_0_3_1_continues_from_its_full_params_file(lab):
    for step in ("git init", "git add -A", "git commit -m released"):
        command(lab, *step.split(), env=GIT_IDENTITY)
    before = load_controller("pipeline/episode_1/controller")
    again = ("dvc", "exp", "run", "-S", "learner.margin_factor=2.0", "synthesize_1")
    output = command(lab, *again, env=GIT_IDENTITY).stdout
    assert re.findall("Running stage '(.*)'", output) == ["train_1", "synthesize_1"]
    after = load_controller("pipeline/episode_1/controller")
    assert after.checksum != before.checksum and after.document["data"] == before.document["data"]

"""Flows against a plant that says it is real, and against a runner that dies."""

import json
import os
import signal
from pathlib import Path

import pytest
from faulty_experiment import PLANT
from helpers import background, command, live_address, pdl, pdl_json, server, settings, wait_for

from flows.stages.experiment import read_spool
from flows.versioning.dvc_yaml import render_pipeline
from flows.workspace import root as workspaces
from pdl.data.tables import read_table
from pdl.settings.schema import render
from rt_runner.service.client import connect

pytestmark = pytest.mark.slow
HOLDING = {
    "episodes": 0,
    "plant.backend": f"{PLANT}:FaultyPlant",
    "plant.options": {"real": True, "fault": "hold", "at": 200},
    "motion.waypoints": [[0, -1.1, 1.9, 0.4]] * 2,
    "safety": {"max_missed_deadlines": 10**6, "max_stale_ticks": 10**6, "hang_timeout": 600.0},
}


@pytest.fixture
def lab(tmp_path):
    with server(tmp_path, "pdl", "runner", "--spool", "spool", "--allow", PLANT) as (
        process,
        address,
    ):
        params = settings("arm", HOLDING | {"runner.address": address, "runner.timeout": 3.0})
        workspaces.create(tmp_path / "lab", render(params), render_pipeline(params))
        yield tmp_path / "lab", process, address


def arm_and_hold(folder, address):
    with connect(address) as client:
        wait_for(lambda: (client.status() or {}).get("phase") == "waiting")
    pdl(folder, "runner", "arm")
    wait_for(Path("holding").exists)


@pytest.mark.parametrize(
    ("how", "reason"), [(signal.SIGKILL, "heartbeat_lost"), (signal.SIGTERM, "operator_stop")]
)
def test_a_killed_flow_loses_no_tick_and_the_robot_does_not_move_again(how, reason, lab):
    folder, _, address = lab
    with background(folder, "pdl", "run", warm=True) as flow:
        arm_and_hold(folder, address)
        flow.send_signal(how)
        assert "Traceback" not in flow.communicate(timeout=60)[1]
    wait_for(Path("stopped").exists)
    Path("go").touch()
    (episode,) = pdl_json(folder, "run", "--resume")["episodes"]
    assert (episode["stop_reason"], episode["simulated"]) == (reason, False)
    (commands,) = Path("commands").read_text().split()
    assert len(read_table(folder / episode["log"])) == commands.count("a") + 1 == 201


def test_a_killed_runner_fails_the_flow_clearly_and_keeps_the_ticks(lab, tmp_path):
    folder, runner, address = lab
    with background(folder, "pdl", "run", warm=True) as flow:
        arm_and_hold(folder, address)
        identifier = json.loads(next(folder.glob("runs/*/episode_0/request.json")).read_text())[
            "id"
        ]
        wait_for(lambda: read_spool(tmp_path / "spool", identifier).rows == 200)
        runner.kill()
        errors = flow.communicate(timeout=100)[1]
    assert (
        flow.returncode == 1 and "no answer from the runner" in errors and "Traceback" not in errors
    )
    pdl(tmp_path, "runner", "fetch", identifier, "--spool", "spool", "-o", "kept.parquet")
    assert len(read_table(tmp_path / "kept.parquet")) == 200


def test_dvc_never_repeats_a_real_experiment(lab):
    folder, _, address = lab
    Path("go").touch()
    with background(folder, "dvc", "repro", "experiment@0", warm=True) as first:
        arm_and_hold(folder, address)
        assert first.wait(100) == 0
    log = (folder / "pipeline/episode_0/log.parquet").read_bytes()
    assert (
        "the robot stays still" in command(folder, "dvc", "repro", "--force", "experiment@0").stderr
    )
    (folder / "params.yaml").write_text(
        (folder / "params.yaml").read_text().replace("alpha: 30", "alpha: 20")
    )
    assert "move this file away" in command(folder, "dvc", "repro", status=255).stderr
    assert (folder / "pipeline/episode_0/log.parquet").read_bytes() == log
    assert len(Path("commands").read_text().split()) == 1


def test_under_a_temporary_copy_the_stop_arrives_and_the_log_survives(tmp_path):
    changes = {"plant.options": {"real": True}, "motion.seconds": 3600.0}
    params = settings("arm", HOLDING | changes)
    workspaces.create(folder := tmp_path / "lab", render(params), render_pipeline(params))
    identity = {
        f"GIT_{who}_{what}": "a" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")
    }
    arguments = ("dvc", "exp", "run", "--temp", "experiment@0")
    with background(folder, *arguments, env=os.environ | identity, warm=True) as job:
        spool = folder / workspaces.SPOOL
        with connect(wait_for(lambda: live_address(spool))) as client:
            wait_for(lambda: (client.status() or {}).get("phase") == "waiting")
            identifier = pdl(folder, "runner", "arm").stdout.split()[-1]
            wait_for(lambda: (kept := read_spool(spool, identifier)) and kept.rows > 100)
        assert identifier in pdl(folder, "runner", "stop").stdout
        assert job.wait(200) == 0, job.stderr.read()
    pdl(folder, "runner", "fetch", identifier, "-o", "kept.parquet")
    assert len(read_table(folder / "kept.parquet")) > 100

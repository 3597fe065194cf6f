"""Robots that take positions or velocities, through the commands."""

from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, make_workspace, pdl, pdl_json
from servos import COMMANDS, learned, servo_settings

from flows.stress.episode import after_one_episode
from flows.stress.trials import Rig
from pdl import Controller
from pdl.data.tables import read_table
from pdl.systems.loading import load_params


@pytest.mark.slow
def test_run_import_score_and_stress_take_positions(tmp_path):
    make_workspace(tmp_path, servo_settings("position", {"episodes": 1}))
    before, after = pdl_json(tmp_path, "run")["episodes"]
    assert after["outcome"] == "completed" and after["stated_coverage"] == 0.9
    assert after["delta_error_max"] < before["delta_error_max"] / 4
    (run,) = tmp_path.glob("runs/*/episode_1")
    assert "Positions on held-out data" in (run.parent / "report/report.html").read_text()

    log = read_table(run / "log.parquet")[:-1]
    log.filter(regex="^(t$|q_|u_)").to_csv(csv := Path(tmp_path, "log.csv"), index=False)
    shown = pdl(tmp_path, "import", csv).stdout
    assert "delay ms" in shown and "passed screening" in shown
    scored = pdl_json(tmp_path, "score", run / "controller", csv)
    assert scored["position_rmse"] < scored["perfect_position_rmse"] / 10
    assert scored["measured_coverage"] >= 0.8
    assert pdl_json(tmp_path, "stress", run / "controller", "--trials", "5")["held"] == 5
    assert "position commands" in pdl(tmp_path, "export", run / "controller", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("backend", ["mujoco", "bridge"])
def test_hostile_commands_reach_the_barriers_and_do_not_pass(command, backend):
    params = servo_settings(command, {"plant.backend": backend})
    rig = Rig(params, learned(command))
    verdicts = rig.verdicts(range(10))
    assert all(verdict.held for verdict in verdicts)
    assert min(min(verdict.least[:9]) for verdict in verdicts) < 0.02
    assert ("learned model" in rig.twin.origin) == (backend == "bridge")
    off = Controller.from_params(servo_settings(command, {"filter.enabled": False}))
    assert not np.any([verdict.held for verdict in Rig(params, off).verdicts(range(3))])


@pytest.mark.slow
def test_a_margin_that_was_learned_from_slow_moves_holds_at_full_speed():
    example = ROOT / "examples/ur5-velocity/params.yaml"
    start = np.array(load_params(example).motion.waypoints[0])
    poses = [start, *(start + np.random.default_rng(5).uniform(-0.35, 0.35, (8, 6)))]
    slowly = {"waypoints": np.round(poses, 2).tolist(), "seconds": 2.0}
    params = load_params(example, {"motion": slowly, "seed": 401})
    assert all(
        verdict.held for verdict in Rig(params, after_one_episode(params)).verdicts(range(8))
    )

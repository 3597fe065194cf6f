import numpy as np
import pytest
from hostile import ABOVE, BARRIERS, fenced
from robots import SELF, TABLE, two_arms

from flows.stress.episode import simulate_task
from flows.stress.tally import headline, tally
from flows.stress.trials import Rig
from pdl import Controller, Flag
from pdl.data.tables import read_header, read_table
from pdl.kinds.torque.filtering import tuning

JOINTS, OFF = BARRIERS[2:], {"filter.enabled": False}
BALL = {"kind": "sphere", "name": "ball", "center": [2, 0, 1], "radius": 0.05, "keep": "outside"}


def figures(trials, changes):
    params = fenced({"filter.rate": 200.0} | changes)
    rig = Rig(params, Controller.from_params(params))
    return tally(rig.verdicts(range(trials)), rig.controller.system), rig


def test_no_true_shape_touches_the_table_or_a_passing_ball_and_with_no_filter_one_does(tmp_path):
    barriers = {"barriers": [TABLE, BALL | {"links": "all"}, SELF, *JOINTS]}
    found, rig = figures(4, barriers)
    assert (found["max_violation_m"], found["trials_with_a_passing_ball"]) == (0, 4)
    # At this rate the light wrist passes its speed barrier in about one trial of ten.
    crossed = [row for row in found["barriers"] if row["closest"] < 0]
    assert all("joint_speeds wrist" in row["name"] and row["closest"] > -0.3 for row in crossed)
    assert not found["past_urdf_limit_or_broken_off"]
    assert 0 < found["meshes"]["closest_m"] < 0.03 and "touched in 0" in headline(found)
    assert figures(2, barriers | OFF)[0]["meshes"]["touched"] == 2
    rig.save_log(rig.attempt(0), path := tmp_path / "log.parquet")
    speeds = read_table(path).filter(like="ball_v").to_numpy()
    np.testing.assert_allclose(np.linalg.norm(speeds, axis=1), 0.5)
    assert read_header(path)["metrics"]["mesh_violation_m"] == 0


@pytest.mark.slow
def test_two_arms_that_reach_for_one_place_stay_apart():
    apart, meeting = [1.2, *ABOVE[1:]] * 2, [0.0, *ABOVE[1:]] * 2
    changes = {"robot": {"urdf": two_arms()}, "barriers": [SELF, *JOINTS], "filter.rate": 200.0}
    changes["motion"] = {"waypoints": [apart, meeting], "seconds": 1.0}
    gaps = []
    for params in (fenced(changes), fenced(changes | OFF)):
        log = simulate_task(params, controller := Controller.from_params(params))
        found = controller.system.truth(params)(log.truth[:, :8], log.context)
        gaps.append(min(closest.distance for closest in found))
    assert gaps[1] <= 0 < gaps[0] < 0.04


@pytest.mark.slow
def test_a_ball_aimed_into_a_ring_of_spheres_is_dodged_only_by_an_escape(monkeypatch):
    """The arm is stretched towards the ball, so it cannot simply back away."""
    ring = [{"center": [0, y, z], "radius": 0.04} for y in (-0.04, 0.04) for z in (-0.04, 0.04)]
    changes = {"robot.shapes": {"tool": {"spheres": ring}}, "filter.rate": 200.0}
    changes["barriers"] = [BALL | {"links": ["tool"]}, *JOINTS]
    params, pose = fenced(changes), np.array([0.0, -0.5, 0.1, 0.1])
    model = Controller.from_params(params).system.model
    tool = model.point(model.frame_id("tool"), pose, 0 * pose)[0]
    way = tool - model.positions(pose)[2]
    velocity = 0.5 * way / np.linalg.norm(way)
    task = {"waypoints": [pose] * 2, "seconds": 2.0, "start": [*pose, 0, 0, 0, 0], "duration": 2.0}

    def least_h():
        controller = Controller.from_params(params)
        log = simulate_task(
            params,
            controller,
            task,
            lambda t: np.hstack([tool + np.outer(t - 1, velocity), np.tile(velocity, (len(t), 1))]),
        )
        return controller._tick.predict_many(log.truth, log.context).h[:, 0].min(), log.flags

    assert least_h()[0] > 0
    monkeypatch.setattr(tuning, "ESCAPES", 0)
    h, flags = least_h()
    assert h < -0.02 and (flags & Flag.INFEASIBLE).any()

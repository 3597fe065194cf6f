"""A robot that a torque filter cannot be relied on for is told so, and the fix works."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import published, settings
from hostile import ABOVE, BARRIERS, WEAK, drive, fenced, knowing

from flows.stress.commands import Slam
from pdl import Controller, make_controller
from pdl.filtering.select import build_filter
from pdl.systems.loading import make_params

STILL = np.append(ABOVE, np.zeros(4))
JOINTS = BARRIERS[2:]
HEAVY = {"robot.torque_limit": [100.0, 20.0, 80.0, 30.0]}


def published_arm(name, **robot):
    robot["urdf"] = published(f"{name}.urdf")
    return Controller.from_params(
        make_params({"system": "arm", "robot": robot, "barriers": JOINTS})
    )


def told(changes):
    return " ".join(Controller.from_params(fenced(changes)).hazards)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"filter.rate": 10.0}, "can topple between two torques. Run the loop at 12 Hz"),
        (HEAVY, "shoulder: needs 1[0-9][0-9]% of its torque limit"),
        ({"filter.rate": 50.0, "filter.alpha": 40.0}, "add up to 110/s.*Set both to null"),
    ],
)
def test_the_library_warns_once_before_the_first_command(changes, said):
    controller = Controller.from_params(fenced(changes))
    with pytest.warns(RuntimeWarning, match=said) as caught:
        for t in (0.0, 0.02):
            controller.filter(STILL, controller.system.model.gravity(STILL[:4]), t=t)
    assert len(caught) == 1


def test_it_is_said_as_soon_as_a_controller_is_made():
    Path("params.yaml").write_text(json.dumps(fenced(HEAVY).model_dump(mode="json")))
    with pytest.warns(RuntimeWarning, match="shoulder: needs"):
        make_controller()


def test_ordinary_robots_get_no_alarm():
    ordinary = [published_arm(name) for name in ("panda", "ur5_robot", "ur10_robot", "z1")]
    ordinary += map(Controller.from_params, [settings(), settings("arm"), fenced(WEAK)])
    ordinary += [Controller.from_params(fenced({"filter.rate": rate})) for rate in (25.0, 50.0)]
    assert [controller.hazards for controller in ordinary] == [[]] * len(ordinary)
    with warnings.catch_warnings(action="error"):
        ordinary[-1].filter(STILL, np.zeros(4))


def test_what_is_not_filtered_by_torque_has_none():
    assert not told({"filter.rate": 5.0, "robot.command": "position"})
    assert not told({"filter.rate": 5.0, "filter.enabled": False})
    assert not told(HEAVY | {"filter.alpha": 30.0})  # a robot that must swing up


def test_a_light_joint_is_named_and_its_rotor_or_the_named_rate_mends_it():
    (said,) = published_arm("so101").hazards
    assert said.startswith("gripper: too light") and "robot.rotor_inertia" in said
    assert not published_arm("so101", rotor_inertia=0.01).hazards
    rate = float(re.search(r"run at (\d+) Hz", said)[1])
    robot = {"urdf": published("so101.urdf")}
    for given, mended in ((rate, True), (rate - 1, False)):
        values = {"system": "arm", "robot": robot, "barriers": JOINTS, "filter": {"rate": given}}
        assert (not Controller.from_params(make_params(values)).hazards) == mended


def test_friction_that_stops_a_joint_within_a_period_is_told():
    (said,) = knowing(fenced({"plant.viscous_friction": 12.0})).hazards
    assert said.startswith("wrist: too light")


def test_heavy_poses_that_the_barriers_forbid_do_not_count():
    upright = {"kind": "sphere", "frame": "tool", "center": [0, 0, 1.0], "radius": 0.2}
    assert not told(HEAVY | {"barriers": [upright | {"keep": "inside"}]})


@pytest.mark.parametrize("determined", [False, True])
def test_a_joint_that_is_all_rotor_must_have_been_determined(determined):
    plain = Controller.from_params(fenced())
    theta = plain.system.model.theta._replace(rotor=np.array([0.1, 0.1, 0.1, 0.5]))
    record = {"kind": "structured", "identified": [{"determined": determined}] * 4}
    found = plain.with_estimator(record, {"parameters": theta.flat()}, []).hazards
    assert [said.split(" the inertia")[0] for said in found] == ["wrist: nearly all"] * (
        not determined
    )


def test_overrated_friction_does_not_make_a_light_joint_run_away():
    slow = {"barriers": [BARRIERS[-1] | {"limit": 1.0}]}
    believed, real = (knowing(fenced(slow | {"plant.viscous_friction": b})) for b in (6.0, 3.0))
    slam = Slam(believed.system, np.random.default_rng(0))
    run = drive(build_filter(believed), slam, ABOVE, 0.3, model=real.estimator.model)
    assert 0.9 < np.abs(run.dq).max() < 1.0


def test_both_ticks_plan_with_that_inertia_and_predict_without_it():
    controller = knowing(fenced({"plant.viscous_friction": 6.0}))
    model, random = controller.estimator.model, np.random.default_rng(0)
    compiled, reference = (build_filter(controller, name) for name in ("compiled", "reference"))
    for dq in random.normal(0, 2, (10, 4)):
        call = np.append(ABOVE, dq), 30 * random.normal(size=4), np.zeros(0)
        np.testing.assert_allclose(compiled(*call), reference(*call), atol=1e-4)
    inverse = np.linalg.inv(model.mass_matrix(np.array(ABOVE)))
    for tick in (compiled, reference):
        np.testing.assert_allclose(tick.gain[-4:], -inverse, atol=1e-9)

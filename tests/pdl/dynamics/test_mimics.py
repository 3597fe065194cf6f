"""Pinocchio's own mimic joints, which the model does not use, are the independent reference."""

from pathlib import Path

import casadi as ca
import numpy as np
import pinocchio as pin
import pytest
from helpers import published, run_loop, settings
from hostile import track
from robots import TABLE, arm_with_mimic, guarded

from flows.workspace.runs import Run
from pdl import InputError
from pdl.dynamics.symbolic import SymbolicModel
from pdl.systems.base import system_for

WALL = {"kind": "half_space", "frame": "tool", "point": [0.7, 0, 0], "normal": [-1, 0, 0]}
Q, DQ, DDQ = np.random.default_rng(0).uniform(-1, 1, (3, 3))
INTO_THE_WALL = [[0.0, -1.3, 0.9], [0.2, -0.3, 0.0], [-0.6, -1.2, 0.5], [0.0, -0.2, 0.2]]


@pytest.fixture
def both():
    urdf = arm_with_mimic()
    theirs = pin.buildModelFromXML(Path(urdf).read_text(), mimic=True)
    return system_for(guarded([WALL, TABLE], urdf=urdf)), theirs, theirs.createData()


def test_a_mimic_in_the_main_chain_is_followed(both):
    system, theirs, data = both
    assert system.model.joints == ["waist", "shoulder", "wrist"]
    pin.framesForwardKinematics(theirs, data, Q)
    tool = data.oMf[theirs.getFrameId("tool")].translation
    assert system.barriers[0].evaluate(Q, DQ, [])[0] == pytest.approx(0.7 - tool[0])


def test_its_dynamics_are_pinocchios(both):
    system, theirs, data = both
    model, torque = system.model, pin.rnea(theirs, data, Q, DQ, DDQ)
    np.testing.assert_allclose(model.mass_matrix(Q) @ DDQ + model.bias(Q, DQ), torque)
    np.testing.assert_allclose(model.regressor(Q, DQ, DDQ) @ model.parameters, torque)
    np.testing.assert_allclose(
        model.gravity(Q), pin.rnea(theirs, data, Q, 0 * Q, 0 * Q), atol=1e-12
    )
    symbolic, force = SymbolicModel(model).inverse_dynamics(
        *map(ca.SX, (Q, DQ, DDQ, model.parameters))
    )
    np.testing.assert_allclose(ca.evalf(symbolic).full().ravel(), torque)
    dynamics = model.dynamics(Q, DQ)
    np.testing.assert_allclose(
        dynamics.force + dynamics.force_gain @ torque, ca.evalf(force).full().ravel()
    )


def test_its_gravity_has_the_gradient_of_its_values(both):
    model, step = both[0].model, 1e-6
    slope = (model.gravity(Q + step * DQ) - model.gravity(Q - step * DQ)) / (2 * step)
    np.testing.assert_allclose(model.gravity_gradient(Q) @ DQ, slope, atol=1e-6)


def test_its_barriers_have_the_derivatives_of_their_values(both):
    step = 1e-4
    for barrier in both[0].barriers:
        h, gradient, curvature = barrier.evaluate(Q, DQ, [])
        ahead, behind = (barrier.evaluate(Q + side * step * DQ, DQ, [])[0] for side in (1, -1))
        np.testing.assert_allclose(gradient @ DQ, (ahead - behind) / (2 * step), atol=1e-6)
        np.testing.assert_allclose(curvature, (ahead - 2 * h + behind) / step**2, atol=1e-5)


def test_the_true_meshes_follow_it():
    """The reference is the arm with no mimic, put in the same pose."""
    tied, free = guarded([TABLE], urdf=arm_with_mimic()), guarded([TABLE])
    poses = [[0.3, 0.4, 0.5]], [[0.3, 0.4, 0.9 - 0.5 * 0.4, 0.5]]
    ours, theirs = (
        [one.distance for one in system_for(params).truth(params)(np.array(q), np.zeros(0))]
        for params, q in zip((tied, free), poses, strict=True)
    )
    assert min(theirs) < 0 and ours == pytest.approx(theirs)


def test_a_chain_of_mimics_is_followed_within_every_joints_limits():
    urdf = Path(arm_with_mimic('joint="shoulder" multiplier="4" offset="0.1"'))
    wrist = '<joint name="wrist" type="revolute">'
    follows = '<mimic joint="elbow" multiplier="-0.25" offset="0.3"/>'
    urdf.write_text(urdf.read_text().replace(wrist, wrist + follows))
    system, free = system_for(guarded([WALL], urdf=str(urdf))), system_for(guarded([WALL]))
    assert 4 * system.upper[1] + 0.1 == pytest.approx(free.upper[2])
    assert 4 * system.speed_limit[1] == pytest.approx(free.speed_limit[2])
    ours = system.barriers[0].evaluate(np.array([0.5, 0.2]), DQ[:2], [])[0]
    theirs = free.barriers[0].evaluate(np.array([0.5, 0.2, 0.9, 0.075]), np.zeros(4), [])[0]
    assert ours == pytest.approx(theirs)


def test_a_gripper_is_driven_only_if_its_leader_is_listed():
    hand, panda = {**WALL, "frame": "panda_rightfinger"}, published("panda.urdf")
    arm = system_for(guarded([hand], urdf=panda)).model.joints
    model = system_for(guarded([hand], urdf=panda, actuated=[*arm, "panda_finger_joint1"])).model
    q = np.r_[np.full(7, -0.5), 0.03]
    left, right = (
        model.point(model.frame_id(f"panda_{s}finger"), q, q)[0] for s in ("left", "right")
    )
    assert len(arm) == 7 and np.linalg.norm(left - right) == pytest.approx(0.06)


def test_a_mimics_numbers_are_checked():
    with pytest.raises(InputError, match="joint `elbow`: `multiplier` of <mimic> is 'half'"):
        system_for(guarded([WALL], urdf=arm_with_mimic('joint="shoulder" multiplier="half"')))


def tied(changes):
    motion = {"robot.urdf": arm_with_mimic(), "motion.waypoints": INTO_THE_WALL}
    return settings("arm", motion | changes)


def test_the_simulated_plant_moves_as_pinocchio_says(both):
    _, theirs, data = both
    params = tied({"plant": {}, "filter.enabled": False})
    recording, _ = track(params, INTO_THE_WALL[:2], 0.5)
    q, dq = np.hsplit(recording.truth, 2)
    ddq = np.diff(dq, axis=0) * 1000
    middles = zip((q[1:] + q[:-1]) / 2, (dq[1:] + dq[:-1]) / 2, ddq, strict=True)
    needed = np.array([pin.rnea(theirs, data, *state).copy() for state in middles])
    assert np.abs(needed - recording.u[:-1]).max() < 0.01 * np.abs(recording.u).max()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["torque", "position"])
def test_such_a_robot_learns_and_holds_its_barrier(command, tmp_path):
    changes = {"robot.command": command, "episodes": 1, "learner.network": "never"}
    changes |= {"filter": {"rate": 50}} if command == "position" else {"filter.rate": 250}
    before, after = run_loop(Run(tmp_path / "run"), tied(changes))
    assert before["outcome"] == after["outcome"] == "completed" and not after["screening"]
    assert -0.001 < after["min_barrier"] < 0.02

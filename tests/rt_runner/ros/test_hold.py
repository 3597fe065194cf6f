"""The stop's commands on a MuJoCo arm that differs from their model. This needs no ROS."""

import numpy as np
import pytest
from helpers import settings

from pdl import Controller
from rt_runner import PlantSetup
from rt_runner.plants.registry import build_plant
from rt_runner.ros.hold import hold_from

RATE = 500
SERVO = {"robot.command": "position", "filter": {}}
POSE, SPEED = np.array([0.0, -1.1, 1.9, 0.4]), np.array([1.5, 1.0, -1.0, 1.0])


def stopped(changes, seconds, sees=True):
    """The poses of an arm that is told to stop while it moves, and its last speeds."""
    params = settings("arm", {"filter": {"rate": RATE}, "plant.delay": 0.004} | changes)
    controller, x = Controller.from_params(params), np.r_[POSE, SPEED]
    arm = build_plant(PlantSetup(controller.system, {"start": x}, params.plant, 0, 1 / RATE))
    arm.reset()
    hold, poses = hold_from(controller, x, POSE + 0.05 * SPEED), []
    for _ in range(round(seconds * RATE)):
        arm.apply(hold.rest(x if sees else None, 1 / RATE))
        x = np.r_[(reading := arm.read()).q, reading.dq]
        poses.append(reading.q)
    return np.array(poses), reading.dq


@pytest.mark.parametrize(
    "robot", [{}, {"compensates_gravity": True}, {"command": "position"}, {"command": "velocity"}]
)
def test_a_moving_arm_with_an_unknown_payload_stops_and_stays(robot):
    poses, speeds = stopped({"robot": robot, "plant.payload": {"tool": 0.5}}, 3.0)
    assert np.abs(poses - POSE).max() < 0.2 and np.abs(speeds).max() < 0.02
    assert np.abs(poses[-1] - POSE).max() < (0.1 if "command" in robot else 0.02)


def test_without_states_the_model_brakes_a_torque_robot():
    """It cannot hold it: under a constant torque the arm slowly tips away."""
    poses, speeds = stopped({"plant.payload": {}}, 0.2, sees=False)
    assert np.abs(poses - POSE).max() < 0.05 and np.abs(speeds).max() < 0.1


def test_a_far_position_target_is_not_followed_to_its_end():
    controller = Controller.from_params(settings("arm", SERVO))
    x = np.r_[POSE, np.zeros(4)]
    assert hold_from(controller, x, POSE + 1).rest(x, 0) == pytest.approx(POSE + 0.1)


def test_a_torque_hold_gives_up_a_pose_that_the_robot_does_not_return_to():
    """Another controller has moved it. The torque must not pull it back when this one resumes."""
    controller, still = Controller.from_params(settings("arm")), np.zeros(4)
    hold = hold_from(controller, np.r_[POSE, still], still)
    hold.rest(np.r_[POSE, still], 0)
    for _ in range(1100):
        u = hold.rest(np.r_[POSE + 0.5, still], 0.004)
    assert u == pytest.approx(controller.system.model.gravity(POSE + 0.5))


def test_a_robot_that_comes_back_elsewhere_is_not_sent_to_its_old_target():
    controller = Controller.from_params(settings("arm", SERVO))
    hold = hold_from(controller, np.r_[POSE, np.zeros(4)], POSE)
    unseen = [hold.rest(None, 0.001) for _ in range(1100)]
    assert unseen[0] == pytest.approx(POSE) and unseen[-1] is None
    assert hold.rest(np.r_[POSE + 0.5, np.zeros(4)], 0.001) == pytest.approx(POSE + 0.5)

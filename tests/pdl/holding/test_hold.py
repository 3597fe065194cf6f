"""The stop's commands on a MuJoCo arm that differs from their model. This needs no ROS."""

import numpy as np
import pytest
from helpers import settings
from switched_robot import HOME, SwitchedRobot, turret

from pdl import Controller
from pdl.holding.strategy import hold_from, needs_feedback
from rt_runner import PlantSetup
from rt_runner.plants.registry import build_plant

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


def test_a_target_may_lead_a_moving_joint_whichever_way_it_moves():
    x = np.array([0.0, 0.0, -1.0, 1.0])
    hold = hold_from(turret("position"), x, np.array([-1.0, 1.0]))
    assert hold.rest(x, 0) == pytest.approx([-0.3, 0.3])


def test_a_short_silence_of_the_states_changes_no_target_and_is_forgotten():
    x, target = np.array([1.0, 1.0, 0.0, 0.0]), np.array([1.05, 0.95])
    hold = hold_from(turret("position"), x, target)
    for _ in range(3):
        assert hold.rest(None, 60.0) == pytest.approx(target)  # a stall is no long silence
        assert all(hold.rest(None, 0.02) is not None for _ in range(30))
        assert hold.rest(x, 0.02) == pytest.approx(target)


def test_a_torque_hold_starts_again_where_the_states_come_back():
    robot, hold = holding()
    hold.rest(None, robot.period)
    moved = robot.x + np.array([0.03, 0.0, 0.0, 0.0])
    assert hold.rest(moved, robot.period) == pytest.approx(robot.system.model.gravity(moved[:2]))


@pytest.mark.parametrize("kind", ["velocity", "torque"])
def test_a_slow_move_is_followed_closely(kind):
    robot, speed = SwitchedRobot(controller := turret(kind), q=[1.0, 0.0]), np.array([0.2, -0.2])
    hold = hold_from(controller, robot.x, None)
    while robot.t < 2:
        robot.receive(hold.follow(robot.x, robot.period, [1.05, 0.0] + robot.t * speed, speed))
        robot.cycle()
    assert robot.q == pytest.approx([1.45, -0.4], abs=0.003)


def test_the_integral_adds_at_most_half_of_a_motors_limit():
    controller, x = turret("torque"), np.zeros(4)
    hold, still = hold_from(controller, x, None), np.zeros(2)
    for _ in range(400):
        hold.follow(x, 0.02, np.array([0.1, -0.1]), still)
    added = hold.follow(x, 0.0, still, still) - controller.system.model.gravity(still)
    assert added == pytest.approx([20.0, -20.0])


def test_a_torque_hold_is_stable_at_a_low_rate():
    controller = turret("torque", {"filter.rate": 20})
    robot = SwitchedRobot(controller)
    robot.dq = np.array([0.5, 0.5])
    poses, _ = held(robot, hold_from(controller, robot.x, None), 5.0)
    assert np.abs(poses - HOME).max() < 0.15 and np.abs(robot.dq).max() < 0.02


@pytest.mark.parametrize(("before", "after"), [(-4.0, 0.0), (0.0, -4.0)])
def test_a_step_that_either_speed_explains_is_no_jump(before, after):
    controller = turret("torque", {"robot.torque_limit": 1000.0})
    hold = hold_from(controller, first := np.array([0.0, 0.0, before, 0.0]), None)
    spring = controller.mass_matrix(np.zeros(2))[0, 0] * 50**2 / 4 * 0.1
    hold.rest(first, 0.0)
    hold.rest(np.array([-0.1, 0.0, after, 0.0]), 0.02)
    assert hold.rest(np.array([-0.1, 0.0, 0.0, 0.0]), 0.0)[0] == pytest.approx(spring, rel=0.1)


def test_a_stop_that_saturates_the_motors_still_returns_to_where_it_began():
    robot = SwitchedRobot(controller := turret("torque", {"robot.torque_limit": 8.0}))
    robot.dq = np.array([2.0, 0.0])
    poses, _ = held(robot, hold_from(controller, robot.x, None), 2.0)
    assert poses[:, 0].max() > HOME[0] + 0.06 and poses[-1] == pytest.approx(HOME, abs=0.005)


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


def held(robot, hold, seconds):
    """The poses and the torques."""
    rows = []
    for _ in range(round(seconds / robot.period)):
        robot.receive(u := hold.rest(robot.x, robot.period))
        robot.cycle()
        rows.append([robot.q, u])
    return np.array(rows).swapaxes(0, 1)


def holding(seconds=0.3, **flaws):
    robot = SwitchedRobot(controller := turret("torque"), **flaws)
    hold = hold_from(controller, robot.x, np.zeros(2))
    held(robot, hold, seconds)
    return robot, hold


@pytest.mark.parametrize(
    ("change", "moving", "standing"),
    [
        (0.02, 0.1, 10.0),
        (0.02, 0.1, 0.9),
        (0.3, 2.0, 0.0),
        (1.5, 3.0, 0.0),
        (1.5, 0.6, 0.0),
        (0.1, 0.7, 0.0),
    ],
)
def test_a_torque_hold_does_not_wind_up_against_brakes_or_another_controller(
    change, moving, standing
):
    robot, hold = holding()
    robot.switch(False)
    robot.move([change, change], moving)
    held(robot, hold, moving + standing)
    left_at = robot.q
    robot.switch(True)
    poses, _ = held(robot, hold, 1.5)
    assert np.abs(poses - left_at).max() < (0.001 if standing else 0.011)


def test_a_torque_hold_keeps_the_load_that_it_carried_before_a_switch():
    robot, hold = holding(3.0, load=[0.0, 5.0])
    assert np.abs(robot.q - HOME).max() < 0.002
    robot.switch(False)
    robot.move([0.3, 0.0], 1.0)
    held(robot, hold, 1.5)
    left_at = robot.q
    robot.switch(True)
    assert np.abs(held(robot, hold, 1.0)[0] - left_at).max() < 0.003


@pytest.mark.parametrize("friction", [2.0, 3.0, 4.0])
def test_a_load_that_friction_stops_does_not_creep(friction):
    robot, hold = holding(4.0, load=[0.0, 5.0], friction=friction)
    poses, _ = held(robot, hold, 4.0)
    assert np.ptp(poses, axis=0).max() < 0.003 and np.abs(robot.q - HOME).max() < 0.1


def test_a_torque_hold_is_firm_again_once_the_robot_stands():
    robot, hold = holding()
    robot.switch(False)
    robot.move([0.3, 0.0], 1.2)
    held(robot, hold, 1.5)
    robot.switch(True)
    robot.load = np.array([0.0, 5.0])
    assert np.ptp(held(robot, hold, 1.0)[0], axis=0).max() < 0.04


def test_a_load_that_comes_with_a_switch_is_caught():
    robot, hold = holding()
    robot.switch(False)
    robot.move([0.0, -0.5], 2.0)
    held(robot, hold, 1.0)
    robot.switch(True)
    robot.load = np.array([0.0, 4.0])
    poses, _ = held(robot, hold, 5.0)
    assert np.ptp(poses[-200:], axis=0).max() < 0.01


@pytest.mark.parametrize("jump", [0.06, -0.06])
def test_a_torque_hold_does_not_chase_a_jump_of_the_sensors(jump):
    robot, hold = holding()
    gravity = robot.system.model.gravity
    jumped = robot.x + np.array([jump, 0.0, 0.0, 0.0])
    assert hold.rest(jumped, robot.period) == pytest.approx(gravity(jumped[:2]))


@pytest.mark.parametrize("adds", [False, True])
@pytest.mark.parametrize("sees", [False, True])
def test_a_hold_never_asks_for_more_than_the_motors_have(adds, sees):
    """The lift cannot even carry its load."""
    changes = {"robot.torque_limit": [5.0, 3.0], "robot.compensates_gravity": adds}
    controller, x = turret("torque", changes), np.array([0.0, 0.0, 2.0, 1.0])
    u = hold_from(controller, x, np.zeros(2)).rest(x if sees else None, 0.005)
    assert u + controller.system.compensation(x[:2]) == pytest.approx([-5.0, -3.0])


def test_a_saturated_hold_brakes_along_a_straight_line():
    controller, x = turret("torque", {"robot.torque_limit": 10.0}), np.array([0.0, 0.0, 2.0, -1.0])
    model = controller.system.model
    u = hold_from(controller, x, np.zeros(2)).rest(x, 0.005)
    slowing = np.linalg.solve(model.mass_matrix(x[:2]), u - model.gravity(x[:2]))
    assert np.abs(u).max() == pytest.approx(10.0) and slowing[0] < 0
    assert slowing[0] / slowing[1] == pytest.approx(-2.0)


@pytest.mark.parametrize("kind", ["position", "velocity", "torque"])
def test_only_a_torque_hold_must_outlive_its_owner(kind):
    assert needs_feedback(turret(kind)) == (kind == "torque")


def test_a_hold_that_yields_to_another_controller_still_carries_a_small_load():
    robot, hold = holding()
    robot.switch(False)
    robot.move([0.0, -0.8], 1.0)
    held(robot, hold, 0.6)
    robot.switch(True)
    robot.load = np.array([0.0, 1.0])
    assert np.ptp(held(robot, hold, 0.6)[0], axis=0).max() < 0.02


def test_one_joint_that_is_carried_further_than_its_motor_allows_is_given_up_at_once():
    robot, hold = holding()
    robot.switch(False)
    robot.move([0.6, 0.0], 0.5)
    assert np.abs(held(robot, hold, 0.45)[1][-1] - [0, -6]).max() < 30


def test_a_stall_adds_no_more_than_a_few_periods_to_the_integral():
    controller, x, goal = turret("torque"), np.zeros(4), np.array([0.01, 0.0])
    short, long = (hold_from(controller, x, None).follow(x, s, goal, x[2:]) for s in (0.02, 5.0))
    assert long == pytest.approx(short)


@pytest.mark.parametrize("speed", [2.0, -2.0])
def test_a_hold_brakes_with_all_the_torque_that_the_load_leaves(speed):
    controller = turret("torque", {"robot.torque_limit": 10.0})
    x, model = np.array([0.0, 0.0, 0.1 * speed, speed]), controller.system.model
    u = hold_from(controller, x, None).rest(x, 0.005)
    slowing = np.linalg.solve(model.mass_matrix(x[:2]), u - model.gravity(x[:2]))
    assert abs(u[1]) == pytest.approx(10.0) and slowing[0] / slowing[1] == pytest.approx(0.1)


def test_gaps_that_agree_in_one_joint_only_are_not_taken_for_a_load():
    robot, hold = holding()
    robot.switch(False)
    robot.move([0.02, 0.0], 0.1)
    torques = held(robot, hold, 1.0)[1]
    assert torques[-1] == pytest.approx(robot.system.model.gravity(robot.q), abs=0.01)


def spin_torque_after(*legs):
    """The hold's last torque while something else turns the robot: each leg's rad/s and s."""
    hold, x = hold_from(turret("torque"), np.zeros(4), None), np.zeros(4)
    for speed, seconds in legs:
        for _ in range(round(seconds / 0.02)):
            x = np.array([x[0] + 0.02 * speed, 0.0, speed, 0.0])
            u = hold.rest(x, 0.02)
    return u[0]


def test_a_robot_that_is_carried_steadily_is_not_taken_to_bear_a_load():
    assert spin_torque_after((0.1, 5.0), (0.0, 1.0)) == pytest.approx(0, abs=0.01)


def test_a_hold_does_not_yield_to_a_robot_that_is_on_its_way_back():
    assert spin_torque_after((1.0, 0.12), (-0.03, 1.3)) > 4


def test_a_robot_that_sticks_is_given_the_integrals_whole_trial():
    assert spin_torque_after((0.0, 0.2), (0.2, 0.1), (0.0, 0.5)) < -4

"""The ROS plant's move to the start, on a robot that may not follow. This needs no ROS."""

import numpy as np
import pytest
from switched_robot import HOME, SwitchedRobot, turret

from pdl import PdlError
from pdl.filtering.select import build_filter
from pdl.holding.strategy import following_for
from rt_runner.ros.approach import Approach

KINDS, START = ["position", "velocity", "torque"], np.array([-2.8, 0.4])


class Move:
    def __init__(self, kind, start=START, watched=True, speed=0.25, **flaws):
        controller = turret(kind)
        self.robot, self.speeds = SwitchedRobot(controller, **flaws), []
        following = following_for(controller, 0.0) if watched else None
        self.tick = build_filter(controller)
        self.approach = Approach(controller, self.tick, following, np.array(start), speed)

    def run(self, seconds):
        robot = self.robot
        for _ in range(round(seconds / robot.period)):
            if self.approach.arrived(robot.x):
                return True
            if (u := self.approach.command(robot.x, robot.t, np.zeros(0), False)) is not None:
                robot.receive(u)
            robot.cycle()
            self.speeds.append(np.abs(robot.dq).max())
        return False


@pytest.mark.parametrize("kind", KINDS)
def test_a_continuous_joint_goes_to_the_start_the_short_way_and_slowly(kind):
    move = Move(kind)
    assert move.run(4.0) and max(move.speeds) < 0.3
    assert move.robot.q == pytest.approx([START[0] + 2 * np.pi, START[1]], abs=0.02)
    assert move.robot.q[0] - HOME[0] < 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_the_move_waits_for_a_robot_that_is_braked_and_then_gives_up(kind):
    move = Move(kind)
    move.run(1.0)
    move.robot.switch(False)
    move.run(1.5)
    move.robot.switch(True)
    left_at = move.robot.q
    move.run(0.3)
    assert np.abs(move.robot.q - left_at).max() < 0.25
    assert move.run(5.0) and max(move.robot.steps, default=0) <= 1

    move = Move(kind)
    move.robot.switch(False)
    with pytest.raises(PdlError, match="`spin` does not follow the move to the start"):
        move.run(4.0)


@pytest.mark.parametrize("kind", ["position", "velocity"])
@pytest.mark.parametrize("change", [[-0.1, 0.0], [0.0, 0.1]])
def test_a_move_takes_as_long_as_its_speed_says(kind, change):
    move = Move(kind, np.add(HOME, change))
    assert move.run(1.0) and move.robot.t == pytest.approx(0.7, abs=0.08)
    assert max(move.speeds) == pytest.approx(0.25, abs=0.03) and move.speeds[-1] < 0.05


def test_a_robot_that_stands_at_the_start_has_arrived_once_it_is_commanded():
    move = Move("position", HOME)
    assert move.run(0.1) and move.robot.command == pytest.approx(HOME)


@pytest.mark.parametrize("off", [[-0.03, 0, 0, 0], [0, 0, 0, -0.06]])
def test_a_robot_that_is_off_the_start_or_moves_is_given_two_seconds(off):
    move = Move("position", HOME)
    x = move.robot.x + np.array(off)
    move.run(0.1)
    assert not move.approach.arrived(x)
    for t in np.arange(0.1, 2.4, 0.1):
        move.approach.command(move.robot.x, t, np.zeros(0), False)
    assert move.approach.arrived(x)


@pytest.mark.parametrize(
    ("change", "error"),
    [([0, 0, np.nan, 0], "met a NaN"), ([0, 0.4, 0, 0], "jump"), ([0, 0.6, 0, 0], "`lift` does")],
)
def test_a_state_that_cannot_be_right_ends_the_move(change, error):
    move = Move("torque")
    move.run(0.02)
    with pytest.raises(PdlError, match=error):
        move.approach.command(move.robot.x + np.array(change), move.robot.t, np.zeros(0), False)


def test_a_torque_move_waits_for_a_robot_that_is_stuck_and_names_the_joint():
    move = Move("torque", [3.0, -0.4])

    def stand(first, last):
        for t in np.arange(first, last, 0.02):
            move.approach.command(move.robot.x, t, np.zeros(0), False)

    stand(0.0, 2.7)
    with pytest.raises(PdlError, match="`lift` does not follow"):
        stand(2.7, 3.1)


def test_a_move_is_planned_again_from_where_another_controller_leaves_the_robot():
    move = Move("position", [3.1, 0.0])
    move.run(0.2)
    move.robot.switch(False)
    move.robot.move([0.0, 0.6], 0.8)
    move.run(0.9)
    move.robot.switch(True)
    assert move.run(5.0) and max(move.robot.steps) <= 1
    assert move.robot.q == pytest.approx([3.1, 0.0], abs=0.02)


def test_a_move_ends_if_another_controller_keeps_the_robot():
    move = Move("velocity", [3.1, 0.0], active=False)
    move.robot.move([0.0, 1.5], 3.0)
    move.run(0.3)
    with pytest.raises(PdlError, match="`lift` does not follow"):
        move.run(2.1)


def test_a_robot_that_is_carried_through_the_start_has_not_arrived():
    move = Move("position", HOME)
    move.run(0.1)
    move.approach.command(move.robot.x, 1.0, np.zeros(0), False)
    assert not move.approach.arrived(move.robot.x)


def test_a_move_goes_on_slowly_after_a_wait_and_waits_for_two_seconds_in_all():
    move = Move("position", active=False)
    move.run(1.6)
    move.robot.switch(True)
    move.run(0.45)
    move.speeds.clear()
    move.run(0.5)
    assert 0.05 < max(move.speeds) < 0.4
    move.robot.switch(False)
    with pytest.raises(PdlError, match="does not follow"):
        move.run(1.6)


def test_the_move_waits_for_a_robot_that_stands_behind_it_and_not_for_one_that_lags():
    stuck, lagging = (Move("position", watched=False, lag=0.6) for _ in range(2))
    stuck.robot.block([True, True])
    stuck.run(2.0)
    assert np.abs(stuck.robot.command - HOME).max() == pytest.approx(0.1, abs=0.01)
    stuck.robot.block([False, False])
    stuck.run(1.0)
    assert stuck.robot.command[1] < 0.9 * START[1]
    for seconds in (3.1, 0.6):
        lagging.run(seconds)
        assert lagging.robot.command[1] == pytest.approx(START[1], abs=0.002)


def test_the_move_forgets_what_the_filter_did_before():
    move = Move("torque")
    move.tick(np.zeros(4), np.zeros(2), np.zeros(0), -0.005)
    move.run(0.05)
    assert 0 < max(move.speeds) < 0.05


def test_a_quick_move_does_not_wind_up_while_a_late_servo_is_probed():
    move = Move("velocity", speed=2.0, delay=5)
    move.run(0.4)
    assert max(move.speeds) > 0.4 and max(move.robot.steps) <= 1 + 1e-6

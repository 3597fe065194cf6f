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
    def __init__(self, kind):
        controller = turret(kind)
        self.robot, self.speeds = SwitchedRobot(controller), []
        following = following_for(controller, 0.0)
        self.approach = Approach(controller, build_filter(controller), following, START, 0.25)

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

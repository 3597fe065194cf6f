"""The filter node's decisions, or its hold process's, on a `SwitchedRobot`, with no processes."""

import numpy as np
from switched_robot import SwitchedRobot

from pdl.filtering.select import build_filter
from rt_runner.ros.decision import Decider, Rest, Situation
from rt_runner.ros.stop import Stop

QUIET = Rest("no command")


class Bench:
    """`managed` is whether a controller_manager says which controller is active."""

    def __init__(self, controller, managed=False, node_deadband=0.0, **robot):
        self.controller, self.managed = controller, managed
        self.robot = SwitchedRobot(controller, **robot)
        self.decider = Decider(controller, build_filter(controller), node_deadband)
        self.stop, self.decisions, self.sense = None, [], lambda x: x

    def hand_over(self):
        """The node dies."""
        self.stop = Stop(self.controller, self.decider.handover, self.robot.t - self.robot.period)

    def _command(self, wanted):
        robot = self.robot
        x, active = self.sense(robot.x), robot.active if self.managed else None
        if self.stop:
            return self.stop.command(x, robot.t, robot.period, active)
        context = self.controller.system.resting_context
        situation = Situation(x, robot.t, robot.period, wanted, context, active)
        self.decisions.append(self.decider.decide(situation))
        return self.decisions[-1].u

    def run(self, seconds, wanted=QUIET):
        """The poses. `wanted` is a command, a `Rest`, or a function of the robot."""
        robot, poses = self.robot, [self.robot.q]
        for _ in range(round(seconds / robot.period)):
            asked = wanted(robot) if callable(wanted) else wanted
            u = self._command(asked if isinstance(asked, Rest) else np.array(asked, dtype=float))
            if u is not None:
                robot.receive(u)
            robot.cycle()
            poses.append(robot.q)
        return np.array(poses)


class BenchStandIn:
    """A `Bench` that is directed as ros2_control.py's `StandIn` is."""

    def __init__(self, controller, managed):
        self._bench = bench = Bench(controller, managed)
        self._robot, self._poses = bench.robot, []
        self._wanted = self._asked = QUIET
        self.top_speed = 0.0
        """Under the forward controller."""
        self.block, self.move = bench.robot.block, bench.robot.move

    def ask(self, goal):
        """As over the topics, the node hears of it a period later."""
        self._asked = QUIET if goal is None else going_to(goal)

    def switch(self, active):
        self._robot.switch(active)
        self._poses = []

    def run(self, seconds):
        for _ in range(round(seconds / self._robot.period)):
            self._poses += list(self._bench.run(self._robot.period, self._wanted))
            self._wanted = self._asked
            self.top_speed = max(self.top_speed, self._robot.active * np.abs(self._robot.dq).max())

    def look(self):
        robot = self._robot
        seen = {"q": robot.q, "travel": travel(np.array([*self._poses, robot.q]))}
        seen |= {"steps": robot.steps, "late_steps": 0, "account": ""}
        self._poses, robot.steps = [], []
        self._bench.decisions.clear()
        return seen


def going_to(goal):
    """A publisher, for whichever kind of command the robot takes."""

    def publisher(robot):
        error = np.array(goal) - robot.q
        if robot.kind == "torque":
            return robot.system.model.gravity(robot.q) + 20 * error - 4 * robot.dq
        return goal if robot.kind == "position" else 3 * error

    return publisher


def travel(poses):
    return np.abs(poses - poses[0]).max()

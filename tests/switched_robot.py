"""A simulated robot behind a forward controller that has ros2_control's life cycle.

An inactive controller takes in commands and ignores them, and drops the last one when it is
activated. Meanwhile another controller has the robot. This needs no ROS.
"""

import math
from collections import deque
from pathlib import Path

import numpy as np

from pdl import Controller
from pdl.systems.loading import make_params

FOLDER = Path(__file__).parent / "data" / "ros"
RATES = {"position": 50, "velocity": 50, "torque": 200}
SPEED, ACCELERATION = 2.0, 10.0
HOME = [3.0, 0.0]
"""The first joint is continuous, and wraps just beyond this."""
FAR_WALL = {"kind": "half_space", "frame": "tip", "point": [2.0, 0, 0], "normal": [-1, 0, 0]}


def turret_settings(command, changes=None):
    own = {
        "system": "arm",
        "robot": {"urdf": str(FOLDER / "turret.urdf"), "actuated": ["spin", "lift"]},
        "robot.locked": {"tilt": 0.0},
        "robot.command": command,
        "filter": {"rate": RATES[command]},
        "barriers": [FAR_WALL, {"kind": "joint_speeds"}],
        "motion": {"waypoints": [HOME, [3.5, 0.3], HOME], "seconds": 0.8},
    }
    if command != "torque":
        own["filter.acceleration"] = ACCELERATION
    return make_params({}, own | (changes or {}))


def turret(command, changes=None):
    return Controller.from_params(turret_settings(command, changes))


def wrapped(angle):
    return (angle + math.pi) % (2 * math.pi) - math.pi


class SwitchedRobot:
    """Its servos turn the short way. Call `receive` with each command, and `cycle` each period."""

    def __init__(self, controller, q=HOME, active=True, lag=0.02, delay=0, **flaws):
        self.system, self.kind = controller.system, controller.system.command
        self.period = 1 / controller.document["filter"]["rate"]
        self.q, self.dq = np.array(q, dtype=float), np.zeros(len(q))
        self.active, self.lag, self.delay = active, lag, delay
        self.blocked = np.zeros(len(q), dtype=bool)
        self.wraps, self.adds_gravity = flaws.get("wraps", False), flaws.get("adds_gravity", False)
        self.sag, self.deadband, self.load, self.friction = (
            np.zeros(len(q)) + flaws.get(name, 0)
            for name in ("sag", "deadband", "load", "friction")
        )
        self.t, self.steps, self.ignored = 0.0, [], 0
        """Each step is a share of one period's motion."""
        self._move, self._accepted_at = deque(), 0.0
        self._drop_command()

    def _drop_command(self):
        self.command, self._on_the_way = None, deque([None] * self.delay)

    def switch(self, active):
        self.active, self.dq = active, np.zeros(len(self.q))
        self._move.clear()
        self._drop_command()

    def move(self, change, seconds):
        """Have the other controller move the robot."""
        assert not self.active
        progress = (1 - np.cos(np.linspace(0, math.pi, round(seconds / self.period) + 1))) / 2
        self._move = deque(np.outer(np.diff(progress), change) / self.period)

    def block(self, joints):
        self.blocked = np.array(joints, dtype=bool)

    def _short_way(self, change):
        return np.where(self.system.continuous, wrapped(change), change) if self.wraps else change

    def _step(self, u):
        """Braking to zero speed, and a target where the robot stands, move nothing."""
        if self.kind == "velocity":
            before = 0 if self.command is None else self.command
            return np.abs(u - before).max() / (ACCELERATION * self.period) if u.any() else 0.0
        references = [self.q] if self.command is None else [self.q, self.command]
        change = np.min([np.abs(self._short_way(u - each)) for each in references], axis=0)
        return change.max() / (SPEED * self.period)

    def receive(self, u):
        if not self.active:
            self.ignored += 1
            return
        u = np.array(u, dtype=float)
        if self.kind != "torque":
            self.steps.append(float(self._step(u)))
        self.command = u

    def _speed_under(self, u):
        share = 1 - math.exp(-self.period / self.lag)
        if self.kind == "velocity":
            return self.dq + share * (u - self.dq)
        if self.kind == "position":
            error = self._short_way(u - self.sag - self.q)
            return share * (error - np.clip(error, -self.deadband, self.deadband)) / self.period
        model, free = self.system.model, ~self.blocked
        torque = u - self.load - model.bias(self.q, self.dq)
        torque += self.adds_gravity * model.gravity(self.q)
        mass, speed = model.mass_matrix(self.q)[np.ix_(free, free)], self.dq.copy()
        speed[free] += self.period * np.linalg.solve(mass, torque[free])
        rubbed = self.period * self.friction[free] / np.diag(mass)
        speed[free] -= np.clip(speed[free], -rubbed, rubbed)
        return speed

    def cycle(self):
        """With no command since its activation, the hardware holds the robot."""
        self._on_the_way.append(self.command)
        if (u := self._on_the_way.popleft()) is not None:
            self.dq = self._speed_under(u)
        else:
            self.dq = self._move.popleft() if self._move else 0 * self.dq
        self.dq = self.dq * ~self.blocked
        self.q, self.t = self.q + self.period * self.dq, self.t + self.period

    @property
    def x(self):
        return np.r_[self.q, self.dq]

    @property
    def reported(self):
        return self._short_way(self.q)

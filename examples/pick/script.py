"""A plain script of waypoints that picks the cube, and a motion to learn from."""

from collections.abc import Iterator
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from .cell import Cell
from .world import CUBE

CLEARANCE = 0.03
"""m by which the cube is meant to pass over the wall."""
ARRIVED, LOST, PATIENCE = 0.003, 0.015, 1.0
"""The script goes on once the hand is within the first of these m of a waypoint. After these s it
goes on anyway, or gives up if the hand is further off than the second."""
GRIP_SECONDS, LEAST_SECONDS = 0.4, 0.5
_KNOTS, _ITERATIONS = 8, 12
_TURN_WEIGHT, _DAMPING = 0.02, 1e-6
"""m/rad and m². An arm that cannot point straight down tilts, and still reaches its place."""
_INSIDE_LIMITS = 0.1


class Job(NamedTuple):
    start: tuple[float, float]
    goal: tuple[float, float]
    yaw: float = 0.0
    """rad by which the cube is turned."""
    grip: float = 0.0
    """m above its centre at which it is gripped."""
    clearance: float = CLEARANCE


class Tick(NamedTuple):
    target: np.ndarray
    closed: bool
    """What the gripper is told."""
    carrying: bool
    """From when the fingers have closed until the cube is over its goal."""


class Script:
    """Iterate for one `Tick` each period. `gave_up` then names any waypoint that it missed."""

    def __init__(self, cell: Cell, job: Job, seed: int = 0) -> None:
        self.cell, self.job, self.gave_up = cell, job, None
        self._data, self._gripper = mujoco.MjData(cell.model), cell.robot.gripper
        self._point, self._q = np.array(self._gripper.around), np.array(cell.robot.home)
        self._low = CUBE / 2 + job.grip
        self._high = cell.wall_top + job.clearance + self._low
        self._place = np.array([*job.start, cell.wall_top + CLEARANCE + self._low])
        for _ in range(_KNOTS):
            self._q = self._solve(self._place, self._q)
        self._target = cell.target_for(self._q)
        cell.reset(self._q, job.start, job.yaw, seed)

    def _solve(self, place, q) -> np.ndarray:
        """Damped least squares for the pose with the fingers at `place`, pointing down."""
        model, data, count = self.cell.model, self._data, self.cell.joints
        hand, jacobian = data.body(self._gripper.link), np.zeros((6, model.nv))
        down = self._gripper.down
        wanted = Rotation.from_rotvec([0, 0, self.job.yaw]).as_matrix() * [1, -down, -down]
        lower, upper = model.jnt_range[:count].T
        for _ in range(_ITERATIONS):
            data.qpos[:count] = q
            mujoco.mj_kinematics(model, data)
            mujoco.mj_comPos(model, data)
            axes = hand.xmat.reshape(3, 3)
            point = hand.xpos + axes @ self._point
            mujoco.mj_jac(model, data, jacobian[:3], jacobian[3:], point, hand.id)
            jacobian[3:] *= _TURN_WEIGHT
            skew = wanted @ axes.T - axes @ wanted.T
            miss = np.concatenate([place - point, _TURN_WEIGHT * skew[[2, 0, 1], [1, 2, 0]] / 2])
            arm = jacobian[:, :count]
            change = np.linalg.solve(arm.T @ arm + _DAMPING * np.eye(count), arm.T @ miss)
            q = np.clip(q + change, lower + _INSIDE_LIMITS, upper - _INSIDE_LIMITS)
        return q

    def fingers(self, hand) -> np.ndarray:
        return hand.xpos + hand.xmat.reshape(3, 3) @ self._point

    def move(self, name: str, place, closed: bool, carrying: bool) -> Iterator[Tick]:
        """Along a straight line with the least jerk, and then wait for the hand to arrive."""
        cell, targets = self.cell, [self._target]
        for knot in np.linspace(self._place, place, _KNOTS + 1)[1:]:
            self._q = self._solve(knot, self._q)
            targets.append(cell.target_for(self._q))
        seconds = max(np.linalg.norm(place - self._place) / cell.robot.speed, LEAST_SECONDS)
        self._place, self._target = place, targets[-1]
        phase = np.linspace(0, 1, round(seconds / cell.period))
        progress = 10 * phase**3 - 15 * phase**4 + 6 * phase**5
        for target in CubicSpline(np.linspace(0, 1, _KNOTS + 1), targets)(progress):
            yield Tick(target, closed, carrying)

        end = self.fingers(self._data.body(self._gripper.link))
        for _ in range(round(PATIENCE / cell.period)):
            if np.linalg.norm(self.fingers(cell.hand) - end) < ARRIVED:
                return
            yield Tick(self._target, closed, carrying)
        if (miss := np.linalg.norm(self.fingers(cell.hand) - end)) > LOST:
            self.gave_up = f"{1000 * miss:.0f} mm short of `{name}`"

    def __iter__(self) -> Iterator[Tick]:
        start, goal, closed = self.job.start, self.job.goal, False
        for name, place in (
            ("grip", [*start, self._low]),
            ("lift", [*start, self._high]),
            ("carry", [*goal, self._high]),
            ("set down", [*goal, self._low]),
            ("leave", [*goal, self._high]),
        ):
            yield from self.move(name, np.array(place), closed, name in ("lift", "carry"))
            if self.gave_up:
                return
            if name in ("grip", "set down"):
                closed, self._point = not closed, np.array(self._gripper.holding)
                ticks = round(GRIP_SECONDS / self.cell.period)
                yield from [Tick(self._target, closed, carrying=False)] * ticks


def swings(cell: Cell, seconds: float, seed: int = 0) -> Iterator[np.ndarray]:
    """Targets for one episode: every joint swings about the home pose, with two tones."""
    home = np.array(cell.robot.home)
    cell.reset(home, cube=(-0.9, 0.9), seed=seed)
    slow = np.random.default_rng(seed).permutation(np.linspace(1.1, 2.3, cell.joints))
    resting = cell.target_for(home)
    for t in np.arange(0, seconds, cell.period):
        yield resting + min(t, 1) * (0.25 * np.sin(slow * t) + 0.04 * np.sin(3.7 * slow * t))

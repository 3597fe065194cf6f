"""Named balls that pass the robot in a trial, each on a straight lane at a constant speed.

A lane is aimed at the robot's start pose, so a robot that stayed there would be hit. It is used
only if there is room to dodge: a pose near the start that is clear of the whole lane, and that a
straight move reaches without crossing any other barrier.
"""

from typing import cast

import numpy as np

from pdl.arrays import Array
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.obstacles import BallOutside
from pdl.barriers.spheres import OBSTACLE_STATE, Pose
from pdl.filtering.base import SafetyFilter

WARNING = 0.2
"""m from every link at which a ball starts, at least."""
ROOM = 0.05
"""m by which the pose that dodges is clear of the lane."""
_DODGE = 0.6
"""rad or m that each joint may move to dodge."""
_LANES, _POSES, _STEPS = 20, 20, 30
"""How many lanes and poses are tried, and the places at which a lane or a move is checked."""


class Passing:
    """The context at any times. Obstacles that have no lane rest."""

    def __init__(
        self,
        tick: SafetyFilter,
        start: Array,
        speed: float,
        seconds: float,
        random: np.random.Generator,
    ) -> None:
        self._tick, self._start, self._seconds = tick, start, seconds
        self._first = tick.system.resting_context
        self._rate = np.zeros_like(self._first)
        self.lanes = 0
        """How many balls found one."""
        for barrier, rows in zip(tick.system.barriers, tick.system.row_slices, strict=True):
            if not isinstance(barrier, BodyBarrier) or barrier.slot is None:
                continue
            if speed and isinstance(barrier.obstacles[0], BallOutside):
                tries = (self._try_lane(barrier, rows, speed, random) for _ in range(_LANES))
                self.lanes += any(tries)

    def __call__(self, t: Array) -> Array:
        return self._first + np.outer(t, self._rate)

    def _h(self, poses: Array, contexts: Array) -> Array:
        poses = np.broadcast_to(poses, (_STEPS, len(self._start)))
        contexts = np.broadcast_to(contexts, (_STEPS, len(self._first)))
        return self._tick.predict_many(np.hstack([poses, np.zeros_like(poses)]), contexts).h

    def _has_room(self, rows: slice, random: np.random.Generator) -> bool:
        lane, system = self(np.linspace(0, self._seconds, _STEPS)), self._tick.system
        if self._h(self._start, lane)[0, rows].min() < WARNING:
            return False
        for away in random.uniform(-_DODGE, _DODGE, (_POSES, len(self._start))):
            pose = np.clip(self._start + away, system.lower, system.upper)
            clear = self._h(pose, lane)[:, rows].min() >= ROOM
            if clear and self._h(np.linspace(self._start, pose, _STEPS), lane[0]).min() >= 0:
                return True
        return False

    def _try_lane(
        self, barrier: BodyBarrier, rows: slice, speed: float, random: np.random.Generator
    ) -> bool:
        """Aim at the centre of one sphere, to be there half way through the trial."""
        spheres = barrier.checks[int(random.integers(len(barrier.checks)))].spheres
        pose = Pose(barrier.model, self._start, np.zeros_like(self._start))
        aim = pose.positions(np.array([spheres.joint]), random.permutation(spheres.centers)[:1])[0]
        way = random.normal(size=3)
        velocity = speed * way / np.linalg.norm(way)
        before = self._first.copy(), self._rate.copy()
        own = slice(barrier.slot, cast(int, barrier.slot) + len(OBSTACLE_STATE))
        self._first[own] = np.append(aim - velocity * self._seconds / 2, velocity)
        self._rate[own] = np.append(velocity, np.zeros(3))
        if not (found := self._has_room(rows, random)):
            self._first, self._rate = before
        return found

"""The slow, straight move to a task's start. It waits for a robot that does not follow."""

import math

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.dynamics.angles import nearest_turn
from pdl.exceptions import PdlError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.flags import Flag
from pdl.holding.following import Following
from pdl.holding.hold import SAG
from pdl.holding.stillness import LEAST_MOTION, REST_SPEED, Stillness
from pdl.holding.strategy import hold_from

_LOST = 0.5
"""rad or m behind the move, at which it is given up."""
_ARRIVED = 0.02
_SETTLE_SECONDS = 2.0
"""A robot that sags never arrives, so after this long `safety.start_tolerance` decides."""
_WAIT_SECONDS = 2.0
"""For a robot that does not follow, in all."""
_STUCK_SECONDS = 0.05


class Approach:
    """Call `command` at each state until it has `arrived`."""

    def __init__(
        self,
        controller: Controller,
        tick: SafetyFilter,
        following: Following | None,
        goal: Array,
        speed: float,
    ) -> None:
        self._controller, self._tick, self._following = controller, tick, following
        self._goal, self._speed = goal, speed
        self._origin: Array | None = None
        self._t: float | None = None
        self._stillness = Stillness(goal)
        self._seconds = self._progress = self._waited = 0.0

    def arrived(self, x: Array) -> bool:
        """Whether the move is over."""
        q, dq = x.reshape(2, -1)
        there = np.abs(q - self._goal).max() < _ARRIVED and np.abs(dq).max() < REST_SPEED
        overtime = self._progress - self._seconds
        return self._origin is not None and overtime > (0 if there else _SETTLE_SECONDS)

    def command(self, x: Array, t: float, context: Array, active: bool) -> Array | None:
        """What to publish, if anything."""
        following, q = self._following, x[: len(self._goal)]
        elapsed, self._t = 0.0 if self._t is None else t - self._t, t
        self._stillness.add(q, elapsed, LEAST_MOTION)
        if following:
            if following.observe(x, t, active):
                self._tick.reset(following.start)
            if not following.listening:
                self._origin = None
                self._wait(elapsed, self._goal - q)
                return following.interim()
        if self._origin is None:
            self._plan(x)
        position, speed = self._reference()
        behind = np.abs(position - q).max()
        stuck = behind > SAG and self._stillness.seconds > _STUCK_SECONDS
        if behind > _LOST:
            raise self._not_following(position - q)
        if stuck or (following and following.lost):
            self._wait(elapsed, position - q)
        elapsed = 0.0 if stuck else elapsed
        self._progress += elapsed
        u = self._tick(x, self._hold.follow(x, elapsed, position, speed), context, t)
        if self._tick.flags & Flag.NON_FINITE:
            raise PdlError("the filter met a NaN on the way to the start")
        if self._tick.flags & Flag.STOP:
            raise PdlError("the states made an impossible jump on the way to the start")
        return following.admit(u) if following else u

    def _plan(self, x: Array) -> None:
        self._origin = origin = x[: len(self._goal)].copy()
        self._goal = nearest_turn(self._goal, origin, self._controller.system.continuous)
        self._seconds = math.pi / 2 * float(np.abs(self._goal - origin).max()) / self._speed
        self._progress, self._hold = 0.0, hold_from(self._controller, x, origin)
        self._tick.reset(self._following.start if self._following else None)

    def _reference(self) -> tuple[Array, Array]:
        assert self._origin is not None
        seconds, change = max(self._seconds, 1e-9), self._goal - self._origin
        angle = math.pi * min(self._progress / seconds, 1)
        speed = change * math.sin(angle) * math.pi / 2 / seconds
        return self._origin + change * (1 - math.cos(angle)) / 2, speed

    def _wait(self, elapsed: float, behind: Array) -> None:
        self._waited += elapsed
        if self._waited > _WAIT_SECONDS:
            raise self._not_following(behind)

    def _not_following(self, behind: Array) -> PdlError:
        name = self._controller.system.model.joints[int(np.abs(behind).argmax())]
        return PdlError(
            f"joint `{name}` does not follow the move to the start. Is the forward controller "
            "active, is plant.options.joints its order, and is the straight line clear of the "
            "barriers? For a servo that ignores small changes, raise plant.options.deadband."
        )

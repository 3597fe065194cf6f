"""Make the states and targets of one motion continuous, or find that a sensor has jumped."""

import math

import numpy as np

from pdl.arrays import Array
from pdl.barriers.joints import position_unit
from pdl.dynamics.angles import TURN, nearest_turn
from pdl.filtering.pacing import longest_pause
from pdl.systems.base import System

_POSSIBLE_JUMP = 0.1
"""rad or m that a reading may change by in no time, through noise, backlash or a late stamp."""
_SPEED_FACTOR = 2.0
"""× its limit, or × the speed that it reports twice running, at which a joint may have moved."""
_FASTEST = 20.0
"""rad/s or m/s, where the URDF allows more."""
_LATENESS = 0.02
"""s by which one reading may be older than the next."""
_NEARLY_A_TURN = TURN / 4
"""A target that changes by whole turns, to within this, has wrapped."""


class Continuity:
    """A driver may report a continuous joint within one turn, and a policy may answer likewise.

    Both are unwrapped from the motion's first state on. A joint that has never been seen to wrap
    may still be sent any distance but whole turns.
    """

    def __init__(self, system: System, period: float) -> None:
        joints = system.model.joints
        self._names = [(joint, position_unit(system.model, joint)) for joint in joints]
        self._count, self._continuous = len(joints), system.continuous
        self._kind = system.kind
        self.wraps_targets = system.kind.target_pose(system.home) is not None and bool(
            self._continuous.any()
        )
        """Whether nominal commands are to go through `alone` or `target`."""
        self._top_speed = np.minimum(system.speed_limit, _FASTEST)
        self._longest_pause = longest_pause(period)
        self.reset()

    def reset(self, u: Array | None = None) -> None:
        """Begin a new motion, after the command `u` if that is known."""
        self.fault: str | None = None
        """What jumped. It stands until the next motion."""
        self._last: list[float] = []
        self._shift: Array | None = None
        """What is added to each state, for the turns and jumps so far."""
        self._state_wraps, self._target_wraps = np.zeros((2, self._count), dtype=bool)
        self._target = self._kind.target_pose(u)

    def _on_same_turn(self, angles: Array, reference: Array) -> Array:
        near = nearest_turn(angles, reference, self._continuous)
        return np.where(np.abs(near - reference) < _NEARLY_A_TURN, near, angles)

    def alone(self, x: Array, target: Array) -> Array:
        """The target of a call that is no part of a motion."""
        return self._on_same_turn(target, x[: self._count])

    def state(self, x: Array, elapsed: float, sent: Array | None) -> Array:
        """x without its wraps and jumps. `sent` is the command of the call `elapsed` s ago."""
        if self._shift is not None:
            x = x + self._shift
        values, count = x.tolist(), self._count
        if self._last and math.dist(values[:count], self._last[:count]) < _POSSIBLE_JUMP:
            self._last = values  # the usual case, in plain Python as NumPy would double the tick
        elif np.isfinite(x).all():
            x = self._mend(x, elapsed, sent)
            self._last = x.tolist()
        return x

    def _mend(self, x: Array, elapsed: float, sent: Array | None) -> Array:
        q, dq = x.reshape(2, -1)
        if not self._last:
            mended = q if self._target is None else self._on_same_turn(q, self._target)
        elif elapsed > self._longest_pause:
            last_q = np.array(self._last[: self._count])
            mended, self._target = nearest_turn(q, last_q, self._state_wraps), None
        else:
            mended, dq = self._follow(q, dq, elapsed, sent)
        if (mended != q).any():
            shift = np.concatenate([mended - q, np.zeros(self._count)])
            self._shift = shift if self._shift is None else self._shift + shift
        return np.concatenate([mended, dq])

    def _follow(
        self, q: Array, dq: Array, elapsed: float, sent: Array | None
    ) -> tuple[Array, Array]:
        last_q, last_dq = np.reshape(self._last, (2, -1))
        speed = np.maximum(self._top_speed, np.minimum(np.abs(dq), np.abs(last_dq)))
        last_speed = np.clip(last_dq, -speed, speed)
        unwrapped = nearest_turn(q, last_q + elapsed * last_speed, self._continuous)
        wrapped = unwrapped != q
        self._state_wraps |= wrapped

        possible = _POSSIBLE_JUMP + _SPEED_FACTOR * speed * (elapsed + _LATENESS)
        lowest, highest = last_q - possible, last_q + possible
        if (target := self._kind.target_pose(sent)) is not None:  # a freed servo may snap to it
            lowest = np.minimum(lowest, target - _POSSIBLE_JUMP)
            highest = np.maximum(highest, target + _POSSIBLE_JUMP)
        jumped = (unwrapped < lowest) | (unwrapped > highest)
        if jumped.any() and self.fault is None:
            joint = int(jumped.argmax())
            (name, unit), size = self._names[joint], unwrapped[joint] - last_q[joint]
            self.fault = f"{name} jumped by {size:.3g} {unit} in {elapsed:.3g} s"
        # A speed that is the difference of two readings has the wrap or the jump in it.
        spoilt = jumped | (wrapped & (np.abs(dq) * elapsed > TURN / 2))
        return np.where(jumped, last_q, unwrapped), np.where(spoilt, last_speed, dq)

    def target(self, x: Array, target: Array) -> Array:
        """A nominal command, on the turn of the last. x is from `state`."""
        if not np.isfinite(x.sum() + target.sum()):
            return target
        last = x[: self._count] if self._target is None else self._target
        self._target_wraps |= self._on_same_turn(target, last) != target
        self._target = nearest_turn(target, last, self._state_wraps | self._target_wraps)
        return self._target

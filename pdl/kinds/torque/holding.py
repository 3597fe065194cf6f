"""Bring a torque robot to rest, and keep it there."""

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.holding.hold import LONGEST_STEP, Hold
from pdl.holding.stillness import LEAST_MOTION, Stillness
from pdl.holding.strategy import Holding
from pdl.kinds.torque.filtering.gains import MAX_GAIN, lagged_gain
from pdl.kinds.torque.filtering.tuning import GAIN_PER_RATE

_INTEGRAL_PER_DAMPING = 0.05
"""The integral's rate ÷ the damping's. It is stable with twenty times the model's inertia."""
_INTEGRAL_SHARE = 0.5
"""Of a motor's limit: the most that the integral may add."""
_TRIAL_INTEGRAL_TIMES, _PROGRESS = 2.0, 0.7
"""A robot that follows has its error down to this share of its peak in that long."""
_STILL_SECONDS = 0.1
_YIELD_ERROR, _YIELD_SECONDS = 0.01, 3.0
"""A robot that something else moves is pulled back by this many rad or m only, for so long."""
_SAME_LOAD = 0.3
"""The share by which two errors may differ, and still come from one load."""
_JUMP, _JUMP_SPEEDS = 0.05, 2.0
"""A state that is so many rad or m further on than that many times its speed explains."""


class TorqueHold(Hold):
    """u = G(q) + D(q) (λ²/4 (q₀ − q) − λ q̇) + an integral, by the learned model.

    λ is a braking filter's gain, so the robot slows along the line that such a filter keeps clear,
    and then returns to q₀. Without states, the model stands in for the robot until it is at rest.

    What the integral gains is on trial. If the error does not shrink meanwhile, the robot is
    braked, blocked or under another controller: the gain is dropped, and q₀ moves to the robot.
    """

    needs_feedback = True

    def __init__(self, controller: Controller, x: Array, last: Array) -> None:
        super().__init__(controller, x, last)
        lag = float(np.sum(controller.arrays.get("lag", 0.0)))
        self._damping = lagged_gain(min(MAX_GAIN, GAIN_PER_RATE / self._period), lag)
        self._integral_rate = _INTEGRAL_PER_DAMPING * self._damping
        self._limit = controller.system.torque_limit
        self._still: Array = np.zeros(len(last))
        self._anchor: Array | None = None
        self._integral: Array = self._still
        self._proven: Array = self._still
        self._spring: Array = self._still
        self._given_up: Array = self._still
        self._stillness, self._has_rested = Stillness(x[: len(last)]), False
        self._trial_for = self._peak = self._yield_left = 0.0

    def _found(self, x: Array) -> None:
        self._anchor = None

    def _seen(self, x: Array, elapsed: float) -> Array:
        (q, dq), (q_before, dq_before) = x.reshape(2, -1), self._x.reshape(2, -1)
        explained = _JUMP + _JUMP_SPEEDS * elapsed * np.maximum(np.abs(dq), np.abs(dq_before))
        if self._anchor is None or (np.abs(q - q_before) > explained).any():
            self._anchor, self._trial_for, self._peak = q.copy(), 0.0, 0.0
        self._x = x.copy()
        self._stillness.add(q, elapsed, LEAST_MOTION)
        standing = self._stillness.seconds >= _STILL_SECONDS
        self._has_rested |= standing
        if self._yield_left > 0:
            self._yield_left = 0.0 if standing else self._yield_left - elapsed
            pull = 0.0 if standing else _YIELD_ERROR
            self._anchor = np.clip(self._anchor, q - pull, q + pull)
        elif self._fails_trial(error := self._anchor - q, elapsed):
            self._give_up(error, standing)
            self._anchor = q.copy()
        on_trial = self._trial_for > 0
        return self.follow(x, elapsed if on_trial else 0.0, self._anchor, self._still)

    def _fails_trial(self, error: Array, elapsed: float) -> bool:
        distance = float(np.abs(error).max())
        self._peak = max(self._peak, distance)
        if self._peak <= LEAST_MOTION:
            return False
        self._trial_for += elapsed
        if self._has_rested and (np.abs(self._spring) > self._limit).any():
            return True  # no load that the motors could carry has pulled it this far
        if (integral_times := self._trial_for * self._integral_rate) < _TRIAL_INTEGRAL_TIMES:
            receding = distance >= self._peak and self._stillness.seconds < _STILL_SECONDS
            return self._has_rested and receding and integral_times > 1  # a load peaks sooner
        if distance > _PROGRESS * self._peak:
            return True
        self._proven, self._given_up = self._integral, self._still
        self._trial_for = self._peak = 0.0
        return False

    def _give_up(self, error: Array, standing: bool) -> None:
        distance = np.abs(error).max()
        # A load that friction has stopped would slide as far again at each new anchor.
        if standing and np.abs(error - self._given_up).max() < _SAME_LOAD * distance:
            self._proven = self._proven + self._spring
        if not standing and distance >= self._peak:
            self._yield_left = _YIELD_SECONDS
        self._integral, self._given_up, self._spring = self._proven, error, self._still
        self._trial_for = self._peak = 0.0

    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        (q, dq), most = x.reshape(2, -1), _INTEGRAL_SHARE * self._limit
        mass = self._controller.mass_matrix(q)
        self._spring = spring = mass @ (self._damping**2 / 4 * (position - q))
        gained = min(elapsed, LONGEST_STEP * self._period) * self._integral_rate * spring
        self._integral = np.clip(self._integral + gained, -most, most)
        load = self._controller.inverse_dynamics(q, self._still, self._still)
        return self._within_limits(q, load, spring + mass @ (self._damping * (speed - dq)))[0]

    def _unseen(self, elapsed: float) -> Array:
        q, dq = self._x.reshape(2, -1)
        slowing = -self._damping * dq
        load = self._controller.inverse_dynamics(q, dq, self._still)
        u, share = self._within_limits(q, load, self._controller.mass_matrix(q) @ slowing)
        self._x = self._x + elapsed * np.concatenate([dq, share * slowing])
        return u

    def _within_limits(self, q: Array, load: Array, feedback: Array) -> tuple[Array, float]:
        """The torque, and the share of `feedback` in it. Scaling that keeps its direction."""
        system = self._controller.system
        added = system.compensation(q)  # the limits are on the whole torque
        load = load + added + self._integral
        if self.surplus:
            added = added + self.surplus * system.model.gravity(q)
        room = self._limit - np.sign(feedback) * load
        # A motor that cannot even carry its load must not keep the others from braking.
        short = (room > 0) & (np.abs(feedback) > room)
        share = float(np.min(room[short] / np.abs(feedback[short]), initial=1.0))
        return np.clip(load + share * feedback, -self._limit, self._limit) - added, share


class TorqueHolding(Holding):
    hold = TorqueHold

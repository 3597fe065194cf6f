"""The commands that bring a robot to rest and keep it there, for each kind of command.

They use no barrier and solve nothing, so they still work when the filter is why the robot stops.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.filtering.gains import GAIN_PER_RATE, MAX_GAIN, lagged_gain

_SAG = 0.1
_LEAD_SECONDS = 0.2
"""A position target is explained by sag, in rad or m, and by this much of the joint's speed."""
_VELOCITY_GAIN = 3.0
"""1/s. It is stable behind a servo that lags by half a second."""
_INTEGRAL_PER_DAMPING = 0.05
"""The integral's rate ÷ the damping's. It is stable with twenty times the model's inertia."""
_INTEGRAL_SHARE = 0.5
"""Of a motor's limit: the most that the integral may add."""
_STUCK_ERROR, _STUCK_INTEGRAL_TIMES = 0.05, 10
"""rad or m. An error that outlasts the integral is a blocked joint, or another controller's."""
_LONGEST_STEP = 4
"""Periods. A longer gap between two commands is not integrated over."""


class Hold(ABC):
    """From the state x = [q, q̇], in which the robot last got the command `last`."""

    blind_seconds: ClassVar[float] = 1.0
    """Then nothing more is sent: a driver that is started again must get no command from before."""

    def __init__(self, controller: Controller, x: Array, last: Array) -> None:
        self._controller, self._period = controller, 1 / controller.document["filter"]["rate"]
        self._x, self._last = x.copy(), last.copy()
        self._blind_for = 0.0

    def rest(self, x: Array | None, elapsed: float) -> Array | None:
        """The stop's next command, if any, `elapsed` s after its last. `x` is None if unknown."""
        elapsed = min(elapsed, _LONGEST_STEP * self._period)
        if x is None:
            self._blind_for += elapsed
            return self._unseen(elapsed) if self._blind_for <= self.blind_seconds else None
        if self._blind_for:
            self._blind_for = 0.0
            self._found(x)
        return self._seen(x, elapsed)

    @abstractmethod
    def _unseen(self, elapsed: float) -> Array:
        """The command that needs no state."""

    def _seen(self, x: Array, elapsed: float) -> Array:
        return self._unseen(elapsed)

    def _found(self, x: Array) -> None:  # noqa: B027 (optional)
        """The states are back. The robot may have been moved meanwhile."""

    @abstractmethod
    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        """The next command of a slow move."""


class PositionHold(Hold):
    """Keeps the last target: the measured position would sag. A target far ahead is cut short."""

    def __init__(self, controller: Controller, x: Array, last: Array) -> None:
        q, dq = x.reshape(2, -1)
        reach = _SAG + _LEAD_SECONDS * np.abs(dq)
        super().__init__(controller, x, np.clip(last, q - reach, q + reach))

    def _unseen(self, elapsed: float) -> Array:
        return self._last

    def _found(self, x: Array) -> None:
        q = x[: len(self._last)]
        self._last = np.where(np.abs(self._last - q) > _SAG, q, self._last)

    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        return position


class VelocityHold(Hold):
    """Zero is the one velocity that may be held for ever."""

    blind_seconds = np.inf

    def _unseen(self, elapsed: float) -> Array:
        return np.zeros_like(self._last)

    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        return speed + _VELOCITY_GAIN * (position - x[: len(position)])


class TorqueHold(Hold):
    """u = G(q) + D(q) (λ²/4 (q₀ − q) − λ q̇) + an integral, by the learned model.

    λ is a braking filter's gain, so the robot slows along the line that such a filter keeps clear,
    and then returns to q₀. Without states, the model stands in for the robot until it is at rest.
    """

    def __init__(self, controller: Controller, x: Array, last: Array) -> None:
        super().__init__(controller, x, last)
        lag = float(np.sum(controller.arrays.get("lag", 0.0)))
        self._damping = lagged_gain(min(MAX_GAIN, GAIN_PER_RATE / self._period), lag)
        self._integral_rate = _INTEGRAL_PER_DAMPING * self._damping
        self._limit, self._still = controller.system.torque_limit, np.zeros(len(last))
        self._anchor: Array | None = None
        self._integral, self._stuck_for = np.zeros(len(last)), 0.0

    def _found(self, x: Array) -> None:
        self._anchor = None

    def _seen(self, x: Array, elapsed: float) -> Array:
        self._x, q = x.copy(), x[: len(self._still)]
        if self._stuck_for * self._integral_rate > _STUCK_INTEGRAL_TIMES:
            self._anchor, self._integral = None, np.zeros(len(q))
        if self._anchor is None:
            self._anchor = q.copy()
        stuck = np.abs(self._anchor - q).max() > _STUCK_ERROR
        self._stuck_for = self._stuck_for + elapsed if stuck else 0.0
        return self.follow(x, elapsed, self._anchor, self._still)

    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        (q, dq), most = x.reshape(2, -1), _INTEGRAL_SHARE * self._limit
        mass = self._controller.mass_matrix(q)
        spring = mass @ (self._damping**2 / 4 * (position - q))
        gained = min(elapsed, _LONGEST_STEP * self._period) * self._integral_rate * spring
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
        added = self._controller.system.compensation(q)  # the limits are on the whole torque
        load = load + added + self._integral
        room = self._limit - np.sign(feedback) * load
        # A motor that cannot even carry its load must not keep the others from braking.
        short = (room > 0) & (np.abs(feedback) > room)
        share = float(np.min(room[short] / np.abs(feedback[short]), initial=1.0))
        return np.clip(load + share * feedback, -self._limit, self._limit) - added, share


_HOLDS: dict[str, type[Hold]] = {
    "position": PositionHold,
    "velocity": VelocityHold,
    "torque": TorqueHold,
}


def hold_from(controller: Controller, x: Array, last: Array) -> Hold:
    """The hold for this controller's kind of command."""
    return _HOLDS[controller.system.command](controller, x, last)


def warm_up(controller: Controller) -> None:
    """Load all that a hold needs now, so that it is quick later."""
    home = controller.system.home
    resting = np.concatenate([home, np.zeros_like(home)])
    hold_from(controller, resting, home).rest(resting, 0.0)

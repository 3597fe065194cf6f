"""Hold a robot that takes positions, and watch that it follows them."""

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.holding.following import MOST_GAIN, SLOWEST_LAG, Following, Mode, Signs
from pdl.holding.hold import SAG, Hold
from pdl.holding.stillness import REST_SPEED
from pdl.holding.strategy import Holding
from pdl.kinds.servo.model import Response

_LEAD_SECONDS = 0.2
"""A target is explained by sag, and by this much of the joint's speed."""
_LEAST_REACH, _LEAST_MOTION = 0.004, 0.001
"""rad or m: floors for the probe and for what counts as motion, above an encoder's noise."""
_MOTION_SHARE, _KEPT_SHARE, _PROBE_SHARE = 0.125, 0.25, 0.75
"""Of the reach: what counts as motion, a gap that is not worth withdrawing, and the probe."""
_MOST_SAG, _SAME_SAG = 0.3, 0.1
"""A gap of up to so many rad or m is sag, if it comes back to within this share of itself."""


class PositionHold(Hold):
    """Keeps the last target: the measured position would sag. A target far ahead is cut short."""

    def __init__(self, controller: Controller, x: Array, last: Array) -> None:
        q, dq = x.reshape(2, -1)
        reach = SAG + _LEAD_SECONDS * np.abs(dq)
        super().__init__(controller, x, np.clip(last, q - reach, q + reach))

    def _unseen(self, elapsed: float) -> Array:
        return self._last

    def _found(self, x: Array) -> None:
        q = x[: len(self._last)]
        self._last = np.where(np.abs(self._last - q) > SAG, q, self._last)

    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        return position


class PositionFollowing(Following):
    """Silence is safe here: an active controller keeps its target, and an inactive one gets none.

    A servo may sag, and a command that chased it would lower it for ever. So a gap that comes back
    after it was withdrawn is remembered as sag.
    """

    def __init__(self, controller: Controller, deadband: float) -> None:
        super().__init__(controller, deadband)
        self._controller, system = controller, controller.system
        self._step = self._period * system.speed_limit
        response = Response.stored(controller.arrays, system.model.nq)
        leading = self._period * response.lag + 2 * response.inertia
        leading = leading * controller.document["filter"]["acceleration"]
        self._longest_step = (self._step + leading) / response.gain
        """One period's motion, and the change of the lead that a learned servo needs."""
        self._sag = deadband + response.dead_band
        self._own_reach = np.clip(self._step, _LEAST_REACH, SAG)
        self._least_motion = np.maximum(_MOTION_SHARE * self._own_reach, _LEAST_MOTION)
        self._withdrawn: Array = np.zeros(system.model.nq)
        """The gap at the last return to the robot."""
        self._silent = False
        """Whether the robot has left the command in force, and nothing has been sent since."""
        self._speed_limit, self._leapt = system.speed_limit, False
        """Whether a state has jumped since the robot was last trusted, so that it may be false."""

    @property
    def in_force(self) -> Array | None:
        return None if self._silent else super().in_force

    @property
    def _reach(self) -> float | Array:
        """How far a command may lead a standing robot. An active controller takes no step."""
        return SAG if self._active else self._own_reach

    def _sense(self, x: Array, t: float) -> float:
        before, elapsed = self._q, super()._sense(x, t)
        possible = SAG + MOST_GAIN * self._speed_limit * elapsed
        self._leapt |= elapsed > 0 and bool((np.abs(self._q - before) > possible).any())
        return elapsed

    def _trust(self) -> None:
        super()._trust()
        self._leapt, self._withdrawn = False, np.zeros_like(self._q)

    def _motion(self) -> Array:
        return self._least_motion + self._deadband / 2

    def _travel(self, u: Array) -> Array:
        self._silent = False
        return u - self.start

    def _judge(self, sent: Array, elapsed: float) -> Signs:
        gap = sent - self._q
        closing = np.sign(gap) * self._speed
        standing = self._reach + 2 * self._sag
        astray = np.abs(gap) > standing + self._lag_share * SLOWEST_LAG * np.maximum(closing, 0)
        if self._episode and not (np.abs(self._asked) > standing).any():
            astray &= (np.abs(gap) > SAG) | (closing < -REST_SPEED)
        return Signs(astray, closing > REST_SPEED, astray & (closing < -REST_SPEED))

    def _return_to_robot(self) -> None:
        q, still = self._q, np.zeros_like(self._q)
        carrying = self._controller.inverse_dynamics(q, still, still)
        self._sag = np.maximum(self._sag, np.abs(carrying - q))
        if self._sent is None:
            self.start, self._withdrawn, self._silent = carrying, still, False
        else:
            gap = self._sent - q
            self._learn_sag(gap)
            kept = np.abs(gap) <= _KEPT_SHARE * self._own_reach + self._sag
            self.start = np.where(kept, self._sent, q + np.sign(gap) * self._sag)
            self._withdrawn = gap
            self._silent = not kept.all() and (self._leapt or not self._active)
        self._origin = q

    def _learn_sag(self, gap: Array) -> None:
        moved = np.abs(self._q - self._origin) > self._motion()
        again = np.abs(gap - self._withdrawn) <= _SAME_SAG * np.abs(gap)
        sagging = moved & (np.abs(gap) > _KEPT_SHARE * self._own_reach + self._sag)
        if not self._silent and (again & (np.abs(gap) <= _MOST_SAG))[sagging].all():
            self._sag = np.where(sagging, np.abs(gap), self._sag)

    def _probe_range(self) -> tuple[Array, Array]:
        most = _PROBE_SHARE * self._reach + self._sag + self._deadband / 2
        return self._origin - most, self._origin + most

    def _needless(self, u: Array) -> bool:
        if self._carried and not self._active:
            return True
        unchanged = bool((np.abs(u - self.start) <= self._least_motion).all())
        return unchanged and (self._astray if self._mode is Mode.FOLLOWING else self._silent)

    def admit_stop(self, u: Array) -> Array | None:
        if not self.listening:
            return self.interim()
        return None if self._mode is Mode.FOLLOWING and self._astray else self.admit(u)

    def interim(self) -> Array | None:
        if self._mode is not Mode.WITHDRAWING or (sent := self._sent) is None:
            return None
        return self._send(np.clip(self.start, sent - self._step, sent + self._step))


class PositionHolding(Holding):
    hold, following = PositionHold, PositionFollowing

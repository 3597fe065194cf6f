"""Hold a robot that takes velocities, and watch that it follows them."""

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.holding.following import (
    LEAST_GAIN,
    PATIENCE,
    SLOWEST_LAG,
    SPEED_SECONDS,
    Following,
    Mode,
    Signs,
    lagged,
    unexplained,
)
from pdl.holding.hold import Hold
from pdl.holding.stillness import REST_SPEED
from pdl.holding.strategy import Holding
from pdl.kinds.servo.model import Response

_VELOCITY_GAIN = 3.0
"""1/s. It is stable behind a servo that lags by half a second."""
_SPEED_PROBE_MOTION = 0.003
"""rad or m that count as motion under velocity commands."""
_SPEED_NOISE = 0.1
"""rad/s or m/s that a joint may have without a command."""
_LEAST_SETTLED_GAIN = 0.6
"""The least, once that speed has been commanded for `PATIENCE`."""


class VelocityHold(Hold):
    """Zero is the one velocity that may be held for ever."""

    blind_seconds = np.inf

    def _unseen(self, elapsed: float) -> Array:
        return np.zeros_like(self._last)

    def follow(self, x: Array, elapsed: float, position: Array, speed: Array) -> Array:
        return speed + _VELOCITY_GAIN * (position - x[: len(position)])


class VelocityFollowing(Following):
    """Zero is safe here, whichever controller has the robot."""

    def __init__(self, controller: Controller, deadband: float) -> None:
        super().__init__(controller, deadband)
        self._step = self._period * np.array(controller.document["filter"]["acceleration"])
        response = Response.stored(controller.arrays, len(self._step))
        self._slack = deadband + response.dead_band + np.abs(response.offset)
        self._reach = np.maximum(self._step, REST_SPEED) + self._slack

    def _remember(self, speed: Array) -> None:
        self._lowest = self._highest = speed
        """The range of the recent commands, which closes in on the last."""
        self._earlier = speed
        """The measured speeds, after a lag."""

    def _motion(self) -> float:
        return _SPEED_PROBE_MOTION

    def _travel(self, u: Array) -> Array:
        travel = self._period * u
        return np.where(u * self._asked < 0, travel - self._asked, travel)  # a reversal starts anew

    def take_over(self, x: Array, t: float, sent: Array, episode: bool = False) -> None:
        super().take_over(x, t, sent, episode)
        self._remember(self._speed)

    def _judge(self, sent: Array, elapsed: float) -> Signs:
        speed, way = self._speed, np.sign(sent)
        self._lowest = np.minimum(sent, lagged(self._lowest, sent, elapsed, PATIENCE))
        self._highest = np.maximum(sent, lagged(self._highest, sent, elapsed, PATIENCE))
        self._earlier = lagged(self._earlier, speed, elapsed, SPEED_SECONDS)
        lasting = np.minimum(way * self._lowest, way * self._highest)
        least = np.maximum(LEAST_GAIN * np.abs(sent), _LEAST_SETTLED_GAIN * lasting)
        gaining = way * (speed - self._earlier) / SPEED_SECONDS
        keeping_up = (way * speed > least) | (
            self._lag_share * SLOWEST_LAG * gaining > np.abs(sent - speed)
        )
        carried = unexplained(speed, self._lowest, self._highest) > _SPEED_NOISE + self._slack
        astray = carried | ((np.abs(sent) > self._reach) & ~keeping_up)
        return Signs(astray, keeping_up & (np.abs(sent) > REST_SPEED), carried)

    def _return_to_robot(self) -> None:
        self.start, self._origin = np.zeros_like(self._q), self._q
        self._remember(self.start)

    def _probe_range(self) -> tuple[Array, Array]:
        return -self._reach, self._reach

    def admit_stop(self, u: Array) -> Array:
        if self._sent is not None and self._sent.any():  # it goes on only once it has stopped
            self._wait()
        return self._send(u)

    def interim(self) -> Array:
        if self._sent is None or self._mode is Mode.WAITING:
            return self._send(np.zeros_like(self._q))
        periods = max(float(np.max(np.abs(self._sent) / self._step)), 1.0)
        return self._send(self._sent * (1 - 1 / periods))


class VelocityHolding(Holding):
    hold, following = VelocityHold, VelocityFollowing

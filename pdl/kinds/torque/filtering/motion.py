"""What a filter remembers of one motion, and adapts to. `motion.c` is the compiled twin.

Between two calls, the torque that the model does not explain is D (measured q̈ − predicted q̈),
under the commands that were given one lag earlier. A first-order observer follows it, within
bounds. The estimate only ever tightens a position barrier's row: it cannot tell a lighter load,
which would leave room, from a contact or a faulty sensor, which would not. Its own recent error
adds a margin.

A robot that answers quick commands far more strongly than its model, because its joints flex or
its load has gone, is shaken by a high gain. So a large error lowers the observer's gain, and a
braking filter's.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.kinds.torque.filtering import tuning
from pdl.kinds.torque.filtering.waiting import Waits


class Instant(NamedTuple):
    """The learned model at one state: q̈ = drift + gain u."""

    x: Array
    drift: Array
    gain: Array
    mass: Array
    load: Array
    """C q̇ + G."""
    squared_axes: Array
    """Of the calibrated error in torque."""


def _blend(elapsed: float, time_constant: float) -> float:
    return -math.expm1(-elapsed / time_constant)


class Motion:
    """`strength` is the torque that scales each joint's bounds."""

    def __init__(self, strength: Array, lag: float, period: float, adapt: bool) -> None:
        self._strength, self._lag, self._period, self._adapt = strength, lag, period, adapt
        self.reset()

    def reset(self, sent: Array | None = None) -> None:
        """Forget everything. `sent` is the command that the robot last got, if that is known."""
        self.sent = sent
        self.waits: Waits | None = None
        """None until a call has found where the robot starts."""
        self.period, self._interval = self._period, 0.0
        """`period` is the time for which the next input is expected to be held."""
        self.settled = False
        """Whether its speeds, or else its positions, show the robot as good as at rest."""
        joints = len(self._strength)
        self.calls: deque[tuple[float, Array]] = deque(maxlen=tuning.HISTORY)
        """Each call's time and what it returned, the latest first."""
        self.estimate, self._surprise, self._average = np.zeros((3, joints))
        self._spread, self._lasted = np.zeros((joints, joints)), 0.0
        self.softness = 0.0
        """Share by which shaking has lowered the gains."""

    @property
    def drifted(self) -> bool:
        """Whether the estimate has been large for long."""
        return self._lasted > tuning.DRIFT_TIME

    def mean_command(self, begin: float, end: float) -> Array:
        """The mean of the commands that were held from `begin` to `end`, which is later."""
        total, until = np.zeros_like(self.calls[0][1]), end
        for back, (time, command) in enumerate(self.calls, 1):
            since = begin if back == len(self.calls) else max(time, begin)
            if since < until:
                total, until = total + command * (until - since), since
            if until <= begin:
                break
        return total / (end - begin)

    def follow(self, t: float, now: Instant) -> None:
        """Take in the state at time t."""
        if not self.calls:
            return
        elapsed = t - self.calls[0][0]
        if elapsed < 0:
            self.reset()
            return
        on_time, twice = tuning.LATE_PERIODS * self._period, min(elapsed, self._interval)
        self._interval, self.period = elapsed, self._period
        if twice > on_time:
            self.period = max(self._period, min(twice, tuning.SLOWEST_PERIOD))
        (q, dq), (last_q, last_dq) = now.x.reshape(2, -1), self._last.x.reshape(2, -1)
        travel = min(elapsed * np.abs(dq).max(), np.abs(q - last_q).max())
        self.settled = bool(travel <= tuning.SETTLED_SPEED * elapsed)
        if elapsed > max(tuning.LONGEST_GAP, on_time):
            if np.abs(q - last_q).max() > tuning.JUMP:
                self.waits = None
        elif self._adapt and elapsed >= tuning.SHORTEST_GAP:
            if np.abs(q - last_q - elapsed * (last_dq + dq) / 2).max() > tuning.JUMP:
                return
            u = self.mean_command(t - self._lag - elapsed, t - self._lag)
            expected = (self._last.drift + now.drift + (self._last.gain + now.gain) @ u) / 2
            self._observe(now.mass @ ((dq - last_dq) / elapsed - expected), now, elapsed)

    def _observe(self, sample: Array, now: Instant, elapsed: float) -> None:
        widest, most = tuning.SAMPLE_SHARE * self._strength, tuning.ESTIMATE_SHARE * self._strength
        fast = _blend(elapsed, 1 / (tuning.BANDWIDTH * (1 - self.softness)))
        error = np.clip(sample, -widest, widest) - self.estimate
        estimate = np.clip(self.estimate + fast * error, -most, most)
        self._surprise += estimate - self.estimate - fast * self._surprise
        self.estimate = estimate
        shaking = (np.abs(self._surprise) > tuning.SHAKING_SHARE * self._strength).any()
        change = elapsed / tuning.SOFTEN_TIME if shaking else -elapsed / tuning.STIFFEN_TIME
        self.softness = min(max(self.softness + change, 0), tuning.SOFTEST)
        newest = np.outer(self._surprise, self._surprise)
        self._spread += _blend(elapsed, tuning.SURPRISE_TIME) * (newest - self._spread)
        self._average += _blend(elapsed, tuning.DRIFT_TIME) * (estimate - self._average)
        usual = tuning.DRIFT_AXES * np.sqrt(now.squared_axes) + tuning.DRIFT_SHARE * self._strength
        self._lasted = self._lasted + elapsed if (np.abs(self._average) > usual).any() else 0.0

    def remember(self, t: float, now: Instant, u: Array, added: Array, waits: Waits | None) -> None:
        """Note what the call at time t returned, of which the robot adds a share itself."""
        self.calls.appendleft((t, u.copy()))
        self.sent, self.waits = u - added, waits
        self._last: Instant = now

    def doubt(self, sensitivity: Array) -> Array:
        """What rows with this derivative by torque must gain for the estimate's recent errors."""
        squares = ((sensitivity @ self._spread) * sensitivity).sum(axis=-1)
        return tuning.SURPRISE_FACTOR * np.sqrt(np.maximum(squares, 0))

"""How fast a position servo may go towards its target. `approach.c` is the compiled twin.

A joint that can always stop at the present target never leaves the targets' range, but it trails a
moving target by its stopping distance. So the targets are counted on to go on as far as they would
need to stop themselves, and only while their trend is one that the joint could follow. Steps, noise
and swings that are too quick have no such trend, and earn nothing.
"""

from dataclasses import dataclass

import numpy as np

from pdl.arrays import Array
from pdl.kinds.servo.filtering import tuning
from pdl.kinds.servo.filtering.track import share_of

DIFFERENCES = 4
"""The order of the difference that measures noise. A smooth path leaves next to nothing in it."""
NOISE_GAIN = 70
"""Its variance under white noise of unit variance: 1 + 16 + 36 + 16 + 1."""


def stopping_speed(distance: Array, acceleration: Array, seconds: float, lag: Array) -> Array:
    """The most speed for one step after which braking keeps every later command within `distance`.

    A command leads the model by `lag` × its speed. With steps as the unit of time and the
    acceleration as one, the command after n ≥ 1 steps of braking is m v − (m² − m − L² − L) / 2
    ahead, where L is the lag and m = n + 1 + L. This solves that for v, at the worst n.
    """
    lags = lag / seconds
    room = distance / (acceleration * seconds**2) - lags * (lags + 1) / 2
    braking_steps = np.ceil(np.sqrt(np.maximum(2 * room + 0.25, 0)) - 1.5 - lags)
    steps = np.maximum(braking_steps, 1) + 1 + lags
    return acceleration * seconds * (room / steps + (steps - 1) / 2)


@dataclass
class Trend:
    """A parabola through each joint's latest targets, which reaches further back the noisier they
    are: a fading-memory polynomial filter (Morrison, 1969). It fits clean targets exactly."""

    position: Array
    speed: Array
    acceleration: Array
    differences: Array
    """The last target, and its differences up to the one before `DIFFERENCES`."""
    variance: Array
    """Of the noise."""
    gentle_speed: Array
    """Follows `speed` no faster than a gentle target accelerates."""
    mean_ahead: Array
    """By how much `speed` has just been ahead of that."""
    excess: Array
    """The most that this has lately been, either way."""
    samples: int = 0

    @classmethod
    def starting(cls, target: Array, dq: Array, seconds: float) -> "Trend":
        """The targets are taken to have been moving as the robot is."""
        speed, zero = np.where(np.abs(dq) > tuning.EXCESS, dq, 0), np.zeros(len(dq))
        differences = np.array([target, seconds * speed, zero, zero])
        return cls(target, speed, zero, differences, zero, speed, zero, zero)

    @property
    def _noisiness(self) -> Array:
        return np.minimum(self.variance / tuning.NOISY**2, 1)

    def _measure_noise(self, target: Array, seconds: float) -> None:
        difference = target
        for order in range(DIFFERENCES):
            self.differences[order], difference = difference, difference - self.differences[order]
        self.samples += 1
        share = max(1 / (self.samples + 0.5), share_of(seconds, tuning.NOISE_SECONDS))
        self.variance = self.variance + share * (difference**2 / NOISE_GAIN - self.variance)

    def update(self, target: Array, seconds: float, limit: Array) -> None:
        """Take in the target that came `seconds` after the last. `limit` is the acceleration's."""
        self._measure_noise(target, seconds)
        time_constant = np.sqrt(tuning.SMOOTHING * np.sqrt(self.variance) / limit)
        kept = time_constant / (time_constant + seconds)
        taken, speed = 1 - kept, self.speed + seconds * self.acceleration
        miss = target - self.position - seconds * (self.speed + speed) / 2
        self.position = target - kept**3 * miss
        self.speed = speed + 1.5 * taken**2 * (1 + kept) * miss / seconds
        self.acceleration = self.acceleration + taken**3 * miss / seconds**2

        change = seconds * limit * (1 - (1 - tuning.NOISY_SHARE) * self._noisiness)
        ahead = self.speed - self.gentle_speed
        gained = np.clip(ahead, -change, change)
        self.gentle_speed = self.gentle_speed + gained
        share = seconds / (seconds + tuning.GLITCH_SECONDS)
        self.mean_ahead = self.mean_ahead + share * (ahead - gained - self.mean_ahead)
        excess = np.minimum(np.abs(self.mean_ahead), tuning.MOST_EXCESS)
        remembered = self.excess * (1 - share_of(seconds, tuning.EXCESS_SECONDS))
        self.excess = np.maximum(excess, remembered)

    def run_on(self, direction: Array, seconds: float, limit: Array) -> Array:
        """How far beyond the last target, in each joint's direction, the targets can be counted
        on to go. They come every `seconds`."""
        speed, noisiness = np.maximum(direction * self.speed, 0), self._noisiness
        borne = tuning.EXCESS + tuning.EXCESS_SHARE * np.abs(self.gentle_speed)
        doubt = self.excess / (borne + noisiness * tuning.NOISY_EXCESS_PERIODS * seconds * limit)
        trust = tuning.CLEAN_TRUST + noisiness * (tuning.NOISY_TRUST - tuning.CLEAN_TRUST)
        trust *= np.maximum(1 - doubt**2, 0)
        believed, ignored = tuning.MOST_NOISE, tuning.IGNORED_NOISE
        trust *= np.clip((ignored - np.sqrt(self.variance)) / (ignored - believed), 0, 1)
        reserve = noisiness * (tuning.RESERVE + tuning.RESERVE_PERIODS * seconds * speed)
        return np.maximum(trust * speed**2 / (2 * limit) - reserve, 0)

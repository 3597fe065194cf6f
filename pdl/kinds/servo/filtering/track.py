"""The state of the servos' model during one motion, and how the robot differs from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.kinds.servo.filtering import tuning
from pdl.kinds.servo.model import Law


def share_of(seconds: float, time_constant: float) -> float:
    """How much of a step a first-order lag has followed by then."""
    return 1 - math.exp(-seconds / time_constant)


def remembered_activity(activity: float, speed: float, period: float) -> float:
    """`Track.activity` after a period at this speed."""
    return max(speed, activity * (1 - share_of(period, tuning.CALMING_SECONDS)))


@dataclass
class Track:
    """Commands alone drive it, so no sensor's noise reaches a command far from the barriers."""

    position: Array
    """z: where the commands so far take each joint, once its delay has passed."""
    speeds: Array
    """The model's velocity in each of the last periods, the newest first."""
    offset: Array
    """How far the robot is taken to be from the model."""
    activity: float
    """The fastest joint's speed, or what is remembered of a higher one."""

    @classmethod
    def steady(cls, q: Array, dq: Array, lead: Array, remembered: int) -> "Track":
        """Of a robot that has kept its speed, and keeps it for `lead` seconds more."""
        speeds = np.tile(dq, (remembered, 1))
        return cls(q + lead * dq, speeds, np.zeros(len(q)), float(np.abs(dq).max()))

    @property
    def speed(self) -> Array:
        """v."""
        return self.speeds[0]

    def advance(self, speed: Array, period: float) -> None:
        """Move for a period."""
        self.position = self.position + period * speed
        self.speeds = np.vstack([speed, self.speeds[:-1]])
        self.activity = remembered_activity(self.activity, float(np.abs(speed).max()), period)

    def delayed(self, delay: Array, period: float) -> Array:
        """Where the model expects the robot to be now."""
        on_the_way = np.clip(delay - period * np.arange(len(self.speeds))[:, None], 0, period)
        return self.position - (on_the_way * self.speeds).sum(axis=0)

    def follow_position(self, miss: Array, seconds: float, time_constant: float) -> None:
        """A position servo's miss is an offset, which lasts."""
        bounded = np.clip(miss, -tuning.MOST_LEAD, tuning.MOST_LEAD)
        self.position = self.position + miss - bounded
        self.offset = self.offset + share_of(seconds, time_constant) * (bounded - self.offset)

    def follow_velocity(self, miss: Array, seconds: float) -> None:
        """A velocity servo never makes up its miss, and may go on drifting as it has."""
        self.position = self.position + miss
        drift = miss * tuning.DRIFT_SECONDS / seconds
        drift = np.clip(drift, -tuning.MOST_LEAD, tuning.MOST_LEAD)
        self.offset = self.offset + share_of(seconds, tuning.DRIFT_SECONDS) * (drift - self.offset)


class Commanding(NamedTuple):
    """u = at_rest + slope · v, for the model's next velocity v."""

    at_rest: Array
    slope: Array

    @classmethod
    def of(cls, track: Track, law: Law, carried: Array, period: float) -> "Commanding":
        """`carried` is the offset and the sag."""
        inertia = law.acceleration / period
        at_rest = law.position * track.position - inertia * track.speed + carried
        return cls(at_rest, law.position * period + law.speed + inertia)

    def speed(self, u: Array) -> Array:
        """The velocity that a command gives."""
        return (u - self.at_rest) / self.slope

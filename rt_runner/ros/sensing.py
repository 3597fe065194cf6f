"""From messages, which may be partial, repeated or late, to a state and a context."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdl.arrays import Array, Mask
from pdl.dynamics.angles import nearest_turn
from pdl.systems.base import System
from rt_runner.plants.bridge_clock import LOOSE_DRIFT, DriverClock

CONTEXT_SECONDS = 0.5
"""For how long a context is believed. Cameras are slow."""
_SAME_RATE = 0.75
"""States that are further apart than this share of a period are all filtered."""
_REMEMBERED_STATES = 40
_SLOWEST_PACE = 0.01
_WRAP_SECONDS = 0.5
"""In a longer silence, a joint may truly have made half a turn."""


class States:
    """Gathers `JointState` messages by name. A state is new once every joint has been heard of.

    The angles of `continuous` joints are unwrapped, from the first state on.
    """

    def __init__(
        self, joints: Sequence[str], simulated: bool, continuous: Mask | None = None
    ) -> None:
        self.x: Array = np.full(2 * len(joints), np.nan)
        self.t = 0.0
        """Follows the first joint's stamps, or its arrivals where the stamps are of no use."""
        self.sensed = -math.inf
        """On the monotonic clock."""
        self.derived: set[str] = set()
        """Joints whose velocity is the difference of their positions."""
        self.unheard = set(joints)
        self.others: dict[str, float] = {}
        """The positions of the joints that the controller does not move."""
        self.spacings: deque[float] = deque(maxlen=_REMEMBERED_STATES)
        """Of the latest states' t."""
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_STATES)
        self.wraps = np.zeros(len(joints), dtype=bool)
        """The joints whose angles the driver has been seen to wrap."""
        self._continuous = self.wraps.copy() if continuous is None else continuous
        self._reported: Array = np.full(len(joints), np.nan)
        """The last finite positions, as the driver gave them."""
        self._unwrapped = self._reported.copy()
        self._places = {name: place for place, name in enumerate(joints)}
        self._gathered = np.zeros((2, len(joints)))
        self._awaited, self._earliest = set(joints), math.inf
        self._stamp = self._arrived = math.nan
        self._next_t = 0.0
        self._clock = None if simulated else DriverClock(LOOSE_DRIFT)  # a simulator may be slow

    def add(self, message: Any, arrived: float, now: float) -> bool:
        """Take in a message that came between these times. Returns whether a state is new."""
        if len(message.position) != len(message.name):
            return False
        speeds = message.velocity if len(message.velocity) == len(message.name) else None
        for index, name in enumerate(message.name):
            if (place := self._places.get(name)) is None:
                self.others[name] = message.position[index]
                continue
            speed = math.nan if speeds is None else speeds[index]
            if name in self.unheard and math.isnan(speed):  # ros2_control's mark for "not known"
                self.derived.add(name)
            self._gathered[:, place] = message.position[index], speed
            self.unheard.discard(name)
            self._awaited.discard(name)
            self._earliest = min(self._earliest, arrived)
            if place == 0:
                self._advance(message.header.stamp, arrived)
        return not self._awaited and self._complete(now)

    def _advance(self, header: Any, arrived: float) -> None:
        stamp = header.sec + 1e-9 * header.nanosec
        by_stamp = stamp - self._stamp
        if not math.isnan(by_stamp):  # a clock that goes back has been restarted
            self._next_t += by_stamp if stamp and by_stamp >= 0 else arrived - self._arrived
        self._stamp, self._arrived = stamp, arrived

    def _complete(self, now: float) -> bool:
        sensed, elapsed = self._earliest, self._next_t - self.t
        self._awaited, self._earliest = set(self._places), math.inf
        first = self.sensed == -math.inf
        if not (first or elapsed > 0):
            return False
        q: Array = self._gathered[0].copy()
        dq = self._gathered[1].copy()
        if self._continuous.any() and np.isfinite(q).all():
            q = self._unwrap(q, elapsed)
        for place in map(self._places.__getitem__, self.derived):
            dq[place] = 0.0 if first else (q[place] - self.x[place]) / elapsed
        self.x, self.t = np.concatenate([q, dq]), self._next_t
        if not first:
            self.spacings.append(elapsed)
        self._arrivals.append((self.t, sensed))
        self.sensed = min(sensed, self._clock.ours(self.t, now)) if self._clock else sensed
        return True

    def _unwrap(self, q: Array, elapsed: float) -> Array:
        """A joint that has never been seen to wrap is believed: its driver may count turns."""
        if elapsed < _WRAP_SECONDS:
            self.wraps |= self._continuous & (np.abs(q - self._reported) > np.pi)
        known = np.where(np.isnan(self._unwrapped), q, self._unwrapped)
        self._reported, self._unwrapped = q, nearest_turn(q, known, self.wraps)
        return self._unwrapped

    def count_turns_as(self, q: Array) -> None:
        """Go on in the turns of another process, which saw the robot at q a moment ago."""
        aligned = nearest_turn(self._unwrapped, q, self._continuous)
        if np.isfinite(aligned).all():
            self.wraps |= np.abs(aligned - self._reported) > np.pi
            self.x = self.x + np.r_[aligned - self._unwrapped, np.zeros(len(q))]
            self._unwrapped = aligned

    @property
    def pace(self) -> float:
        """Seconds of the stamps in a second of the wall clock, lately. It is at most 1."""
        if len(self._arrivals) < 2:
            return 1.0
        (first_t, first_at), (last_t, last_at) = self._arrivals[0], self._arrivals[-1]
        return max((last_t - first_t) / max(last_at - first_at, last_t - first_t), _SLOWEST_PACE)


class Pace:
    """Chooses a state for each period, from states that may come faster."""

    def __init__(self, period: float) -> None:
        self._period, self._due, self._last = period, -math.inf, -math.inf

    def takes(self, t: float) -> bool:
        """Whether the state of time t is the next to filter."""
        spacing, self._last = t - self._last, t
        if spacing > _SAME_RATE * self._period:
            self._due = t
        if t < self._due - spacing / 2:
            return False
        self._due += self._period
        return True


class Context:
    """Where the named obstacles are. Between two messages, each goes on at its velocity."""

    def __init__(self, system: System, published: bool) -> None:
        self._values = system.resting_context
        self._arrived = -math.inf if published else math.inf
        self.pace = 1.0
        """The obstacles' seconds in a second of the wall clock."""
        names = system.context_names
        self._rates = np.zeros((len(names), len(names)))
        for row, name in enumerate(names):
            obstacle, _, axis = name.rpartition("_")
            if (speed := f"{obstacle}_v{axis}") in names:
                self._rates[row, names.index(speed)] = 1

    def add(self, values: Sequence[float], arrived: float) -> None:
        """A message of another length, or with a NaN, is no news."""
        if len(values) == len(self._values) and np.isfinite(values).all():
            self._values, self._arrived = np.array(values), arrived

    def age(self, now: float) -> float:
        """Seconds since the last message. 0 for obstacles that stay where they are listed."""
        return self.pace * max(now - self._arrived, 0.0)

    def at(self, now: float) -> Array:
        """The values. An obstacle that is no longer heard of stands where it would have got to."""
        age = self.age(now)
        values = self._values + min(age, CONTEXT_SECONDS) * (self._rates @ self._values)
        return values if age <= CONTEXT_SECONDS else values * ~self._rates.any(axis=0)

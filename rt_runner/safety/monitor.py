"""The conditions, seen from inside a tick, that end an experiment in the safe stop."""

import math

import numpy as np

from pdl.arrays import Array
from pdl.filtering.flags import Flag
from pdl.settings.sections.safety import SafetyParams
from rt_runner.plants.base import PlantSetup

_INFEASIBLE, _SATURATED, _NON_FINITE = map(int, (Flag.INFEASIBLE, Flag.SATURATED, Flag.NON_FINITE))
_JUMPED = int(Flag.STOP)
_SPEED_PER_POSITION = 10.0
"""1/s. The start's speeds may be off by this many times `safety.start_tolerance`."""
_NOISE_SIGMAS = 5.0
_LEAP_SECONDS = 0.25
"""How far a real plant's t may get ahead of the wall clock between two states."""


class Monitor:
    """Each check returns the reason to stop, or None. The loop stops in that same tick."""

    def __init__(self, setup: PlantSetup, safety: SafetyParams) -> None:
        system, sensors = setup.system, setup.params
        self._safety, self._names = safety, system.state_columns
        self._lower = np.concatenate([system.lower, -system.speed_limit])
        self._upper = np.concatenate([system.upper, system.speed_limit])
        self._start = np.array(setup.task["start"], dtype=float)
        position = safety.start_tolerance + sensors.encoder_step
        speed = (
            _SPEED_PER_POSITION * safety.start_tolerance + _NOISE_SIGMAS * sensors.velocity_noise
        )
        self._tolerance = np.repeat([position, speed], system.model.nq)
        self._stale = self._infeasible = self._saturated = self._missed = 0
        self.max_age = safety.max_age(setup.period)
        self.detail: str | None = None

    def sensors(self, t: float, x: Array, context: Array) -> str | None:
        """Is the sensor data finite and within the joints' limits?"""
        if not math.isfinite(t + x.sum() + context.sum()):
            return "non_finite_sensor"
        if (beyond := (x < self._lower) | (x > self._upper)).any():
            i = int(beyond.argmax())
            self.detail = (
                f"{self._names[i]} is {x[i]:.3g}, outside [{self._lower[i]:g}, {self._upper[i]:g}]"
            )
            return "joint_limit"
        return None

    def start(self, x: Array) -> str | None:
        """Is the robot where the task starts?"""
        excess = np.abs(x - self._start) / self._tolerance
        if not excess[i := int(excess.argmax())] > 1:
            return None
        self.detail = (
            f"{self._names[i]} is {x[i]:.3g}, and the task starts at {self._start[i]:.3g} "
            f"± {self._tolerance[i]:.3g}. No command was sent. Have the plant reach the start "
            "before its first state, or raise safety.start_tolerance."
        )
        return "bad_start"

    def leap(self, advance: float, wall: float) -> str | None:
        """Has a real plant's t kept to the wall clock? A leap would jerk the reference ahead."""
        if advance <= wall + max(_LEAP_SECONDS, self.max_age):
            return None
        self.detail = f"t rose by {advance:.3g} in {wall:.3g} s. Report it in seconds."
        return "clock_leap"

    def staleness(self, usable: bool, age: float) -> str | None:
        """Count the ticks in a row without a state that is new, and young enough to act on."""
        self._stale = 0 if usable else self._stale + 1
        if self._stale < self._safety.max_stale_ticks:
            return None
        self.detail = f"no usable state in {self._stale} ticks"
        if age:
            self.detail += f"; the newest was {age:.3g} s old, and the limit is {self.max_age:g} s"
        return "stale_sensor"

    def command(self, flags: int) -> str | None:
        """Is the filter still in control?"""
        self._infeasible = self._infeasible + 1 if flags & _INFEASIBLE else 0
        self._saturated = self._saturated + 1 if flags & _SATURATED else 0
        if flags & _NON_FINITE:
            return "non_finite_command"
        if flags & _JUMPED:
            self.detail = "a position changed by more than any motion explains. Check the sensors."
            return "state_jump"
        if self._infeasible >= self._safety.max_infeasible_ticks:
            return "infeasible"
        return "torque_limit" if self._saturated >= self._safety.max_saturated_ticks else None

    def deadlines(self, missed: int) -> str | None:
        """Count a tick's missed deadlines."""
        self._missed = self._missed + missed if missed else 0
        return "missed_deadlines" if self._missed >= self._safety.max_missed_deadlines else None

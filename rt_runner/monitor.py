"""The conditions that end an experiment in the safe stop."""

import math
import time

import numpy as np

from pdl.arrays import Array
from pdl.filtering.flags import Flag
from pdl.settings.sections.safety import SafetyParams
from pdl.systems.base import System

_INFEASIBLE, _SATURATED, _NON_FINITE = map(int, (Flag.INFEASIBLE, Flag.SATURATED, Flag.NON_FINITE))


class Monitor:
    """Each check returns the reason to stop, or None. The loop stops in that same tick."""

    def __init__(self, system: System, safety: SafetyParams) -> None:
        self._safety = safety
        self._lower = np.concatenate([system.lower, -system.speed_limit])
        self._upper = np.concatenate([system.upper, system.speed_limit])
        self._stale = self._infeasible = self._saturated = self._missed = 0
        self._names = system.state_columns
        self.detail: str | None = None
        self.requested: str | None = None
        """Set by another thread to ask for a stop."""
        self.last_heard = time.monotonic()

    def link(self) -> str | None:
        """Has anyone asked for a stop, or has the flow gone quiet?"""
        quiet = time.monotonic() - self.last_heard > self._safety.heartbeat_timeout
        return self.requested or ("heartbeat_lost" if quiet else None)

    def sensors(self, t: float, x: Array, context: Array, fresh: bool) -> str | None:
        """Is the sensor data finite, new and within the joints' limits?"""
        if not math.isfinite(t + x.sum() + context.sum()):
            return "non_finite_sensor"
        self._stale = 0 if fresh else self._stale + 1
        if self._stale >= self._safety.max_stale_ticks:
            return "stale_sensor"
        if (beyond := (x < self._lower) | (x > self._upper)).any():
            i = int(beyond.argmax())
            self.detail = (
                f"{self._names[i]} is {x[i]:.3g}, outside [{self._lower[i]:g}, {self._upper[i]:g}]"
            )
            return "joint_limit"
        return None

    def command(self, flags: int) -> str | None:
        """Is the filter still in control?"""
        self._infeasible = self._infeasible + 1 if flags & _INFEASIBLE else 0
        self._saturated = self._saturated + 1 if flags & _SATURATED else 0
        if flags & _NON_FINITE:
            return "non_finite_command"
        if self._infeasible >= self._safety.max_infeasible_ticks:
            return "infeasible"
        return "torque_limit" if self._saturated >= self._safety.max_saturated_ticks else None

    def deadlines(self, missed: int) -> None:
        """Count a tick's missed deadlines; too many in a row stop the next tick."""
        self._missed = self._missed + missed if missed else 0
        if self._missed >= self._safety.max_missed_deadlines:
            self.requested = self.requested or "missed_deadlines"

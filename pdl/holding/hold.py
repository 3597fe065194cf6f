"""The commands that bring a robot to rest and keep it there.

They use no barrier and solve nothing, so they still work when the filter is why the robot stops.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.controller import Controller

SAG = 0.1
"""rad or m by which a robot that follows may stand from where it is told to be."""
LONGEST_STEP = 4
"""Periods. A longer gap between two commands is not integrated over."""


class Handover(NamedTuple):
    """What a hold needs to know of the motion that it ends."""

    x: Array
    u: Array | None
    """The command in force, if that is known."""
    inactive: bool = False
    """Whether the forward controller is known not to be active."""
    surplus: float = 0.0
    """As `Hold.surplus`."""

    def packed(self) -> Array:
        """As 2 + 3 nq numbers."""
        u = np.full(len(self.x) // 2, np.nan) if self.u is None else self.u
        return np.concatenate([[self.inactive, self.surplus], self.x, u])

    @classmethod
    def unpacked(cls, values: Array) -> "Handover":
        """Read `packed`'s output."""
        inactive, surplus = values[:2]
        q, dq, u = values[2:].reshape(3, -1)
        return cls(np.r_[q, dq], None if np.isnan(u).any() else u, bool(inactive), surplus)


class Hold(ABC):
    """From the state x = [q, q̇], in which the robot last got the command `last`."""

    blind_seconds: ClassVar[float] = 1.0
    """Then nothing more is sent: a driver that is started again must get no command from before."""
    needs_feedback: ClassVar[bool] = False
    """Whether no constant command holds the robot, so that the hold must outlive its owner."""

    def __init__(self, controller: Controller, x: Array, last: Array) -> None:
        self._controller, self._period = controller, 1 / controller.document["filter"]["rate"]
        self._x, self._last = x.copy(), last.copy()
        self._blind_for = 0.0
        self.surplus = 0.0
        """How many times gravity's torque the robot adds beyond what the controller says."""

    def rest(self, x: Array | None, elapsed: float) -> Array | None:
        """The stop's next command, if any, `elapsed` s after its last. `x` is None if unknown."""
        elapsed = min(elapsed, LONGEST_STEP * self._period)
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

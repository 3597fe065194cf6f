"""Seeded commands that try to break a filter. Each uses the input's whole range."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import extend
from pdl.systems.base import System

_LONG_HOLD = 0.5
"""s, long enough for most robots to reach their speed limits."""
_SHORT_HOLDS = (0.02, 0.2)
_RUN_UPS = (0.1, 0.4)
_CHARGE = 0.8
_AIM_EVERY = 0.05


class Hostile(ABC):
    """A command that is held until the time that `choose` names.

    It is full torque, full speed, or a target that jumps to the end of the joint's range.
    """

    name: ClassVar[str]

    def __init__(self, system: System, random: np.random.Generator) -> None:
        self._system, self._random, self._until = system, random, 0.0

    def __call__(self, t: float, x: Array) -> Array:
        if t >= self._until:
            signs, seconds = self.choose(t, x)
            self._command = self._system.kind.hostile_command(self._system, signs, x[: len(x) // 2])
            self._until = t + seconds
        return self._command

    @abstractmethod
    def choose(self, t: float, x: Array) -> tuple[Array, float]:
        """Each motor's sign, and for how long."""

    def _random_signs(self) -> Array:
        return self._random.choice([-1.0, 1.0], self._system.model.nu)


class Slam(Hostile):
    """Random signs, drawn anew every half second."""

    name = "slam"

    def choose(self, t: float, x: Array) -> tuple[Array, float]:
        return self._random_signs(), _LONG_HOLD


class Shake(Hostile):
    """Random signs, drawn anew after short, random times."""

    name = "shake"

    def choose(self, t: float, x: Array) -> tuple[Array, float]:
        return self._random_signs(), self._random.uniform(*_SHORT_HOLDS)


class Ram(Hostile):
    """Backs away from one row of one barrier, charges at it, and then picks another."""

    name = "ram"

    def __init__(self, system: System, random: np.random.Generator) -> None:
        super().__init__(system, random)
        self._turn = self._end = 0.0
        positional = [barrier for barrier in system.barriers if barrier.relative_degree == 2]
        self._targets = positional or system.barriers  # any charge meets the speed limits

    def choose(self, t: float, x: Array) -> tuple[Array, float]:
        system, random = self._system, self._random
        if t >= self._end:
            self._barrier = self._targets[random.integers(len(self._targets))]
            self._which, self._idle = random.random(), self._random_signs()
            self._turn = t + random.uniform(*_RUN_UPS)
            self._end = self._turn + _CHARGE
        q, dq = x.reshape(2, -1)
        rows = extend([self._barrier], 0.0, q, dq, system.resting_context).jacobian
        away = np.sign(rows[int(self._which * len(rows))] @ system.model.input_matrix)
        aimed = away if t < self._turn else -away
        return np.where(aimed == 0, self._idle, aimed), _AIM_EVERY


COMMANDS: tuple[type[Hostile], ...] = (Slam, Ram, Shake, Slam, Ram)
"""Trials take these in turn."""

"""Disturbances in a trial: an obstruction, missed calls and noisy targets."""

from abc import abstractmethod
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Mask
from rt_runner.plants.base import Plant, Reading

JOLT_SECONDS = 0.25
"""After a joint hits its obstruction or is freed of it, speeds are not the filter's doing."""
_CONTACT = 0.001
"""rad or m within which a joint is at its obstruction."""
_GAP_CHANCE = 0.1
"""The probability that a call is followed by missed ones."""


class Disturbance(StrEnum):
    """The values are keys of `--json`."""

    NONE = "undisturbed"
    NOISY_TARGETS = "noisy_targets"
    MISSED_CALLS = "missed_calls"
    BLOCKED_JOINT = "blocked_joint"


class Obstruction(NamedTuple):
    """Something rigid in one joint's way. The joint stops dead at it, and is free to go back."""

    joint: int
    appears: float
    vanishes: float
    """s, both."""
    distance: float
    """rad or m ahead of the joint when it appears."""
    side: float | None = None
    """1 above the joint, or −1 below. None is the way in which the joint is then moving."""


class Blockable(Plant):
    """A simulated plant whose joints can be obstructed."""

    @abstractmethod
    def confine(self, joint: int, lower: float = -np.inf, upper: float = np.inf) -> None:
        """Keep a joint between rigid stops from now on. With neither, free it."""


class Obstructed(Plant):
    """A plant, and an obstruction that comes and goes."""

    simulated = True

    def __init__(self, plant: Blockable, obstruction: Obstruction) -> None:
        super().__init__(plant.setup)
        self._plant, self._obstruction = plant, obstruction

    def reset(self) -> None:
        self._plant.reset()
        self._plant.confine(self._obstruction.joint)
        self._place: float | None = None
        self._touching = False
        self.jolts: list[float] = []
        """The times at which the joint hit the obstruction, or was freed while it touched it."""

    def _put(self, position: float, speed: float) -> None:
        joint, _, _, distance, side = self._obstruction
        side = side or np.copysign(1, speed)
        self._place, self._side = position + side * distance, side
        self._plant.confine(joint, **{"upper" if side > 0 else "lower": self._place})

    def read(self) -> Reading:
        reading, obstruction = self._plant.read(), self._obstruction
        position, speed = np.reshape(reading.truth, (2, -1))[:, obstruction.joint]
        present = obstruction.appears <= reading.t < obstruction.vanishes
        if present and self._place is None:
            self._put(position, speed)
        if self._place is not None:
            touching = self._side * (self._place - position) <= _CONTACT
            if touching and not (self._touching and present):
                self.jolts.append(reading.t)
            self._touching = touching
            if not present:
                self._plant.confine(obstruction.joint)
                self._place = None
        return reading

    def jolted(self, t: Array) -> Mask:
        """Which of these times follow a jolt closely."""
        since = t[:, None] - np.array(self.jolts)
        return ((since >= 0) & (since <= JOLT_SECONDS + self.setup.period)).any(axis=1)

    def apply(self, u: Array) -> None:
        self._plant.apply(u)

    def stop(self) -> None:
        self._plant.stop()


def draw_missed_calls(ticks: int, most: int, random: np.random.Generator) -> set[int]:
    """The ticks at which the filter is not called: runs of 1 to `most`, with calls between."""
    missed, tick = set(), 1
    while tick < ticks:
        gap = int(random.integers(1, most + 1)) if random.random() < _GAP_CHANCE else 0
        missed |= set(range(tick, min(tick + gap, ticks)))
        tick += gap + 1
    return missed

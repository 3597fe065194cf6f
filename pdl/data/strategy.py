"""What a kind of command supplies so that its logs become datasets."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.systems.base import System
from pdl.systems.kind import Strategy

LEAST_ROWS = 10
"""A shorter stretch is left out, unless its kind can use it."""


class Replay(NamedTuple):
    """For each row and barrier: h, and δ, which is what was measured less what was predicted."""

    h: Array
    residual: Array


class Datasets(Strategy, ABC):
    """What its logs must hold, how they are cut up, and their residuals."""

    job = "datasets"
    longest_segment: ClassVar[float] = np.inf
    """s, to which a piece of a slow log is lengthened at most."""
    aliased_period: ClassVar[float] = np.inf
    """s. In a longer period, the speed at the samples says little of the speed between them."""

    @abstractmethod
    def slowest_period(self, system: System) -> float:
        """s between the samples of the slowest loop that could run this robot."""

    def optional_columns(self, system: System) -> list[str]:
        """The columns of the state that its learner can do without."""
        return []

    def setpoint_columns(self, system: System) -> list[str]:
        """The commands that stand until the next. They may jump, or stay while the joint moves."""
        return []

    @abstractmethod
    def through_gears(self, gear: Array) -> Array:
        """The matrix from the motors' commands to the joints', where θ = gear · q."""

    def commanded_travel(
        self, system: System, rows: pd.DataFrame, joint: str, period: float
    ) -> Array | float:
        """How far recent commands asked a joint to move in each sample."""
        return 0.0

    def late_rows(self, log: pd.DataFrame, system: System) -> int:
        """By how many rows, at least, the commands come after the motion that they caused."""
        return 0

    def command_problems(self, recordings: Iterable[pd.DataFrame], system: System) -> list[str]:
        """Why these commands cannot be what the robot was sent, a sentence each."""
        return []

    @abstractmethod
    def segment(
        self, rows: pd.DataFrame, system: System, period: float, smoothing: float
    ) -> pd.DataFrame | None:
        """Gap-free rows as its learner takes them, with `interior`. None if they are too few."""

    @abstractmethod
    def replay(self, controller: Controller, dataset: pd.DataFrame, smoothing: float) -> Replay:
        """What this controller's model misses on a dataset."""

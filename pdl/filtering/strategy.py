"""What a kind of command supplies so that its commands can be filtered."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.filtering.base import SafetyFilter
from pdl.filtering.design import Design, FilterRecord
from pdl.systems.base import System
from pdl.systems.kind import Strategy

if TYPE_CHECKING:
    from pdl.settings.sections.filter import FilterParams


class Filtering(Strategy, ABC):
    """Its filter in both ticks, and what the filter's model says."""

    job = "filtering"

    @abstractmethod
    def record(self, params: FilterParams, system: System) -> FilterRecord:
        """The settings with every choice made. What is switched off is left out."""

    @abstractmethod
    def compiled(self, controller: Design) -> SafetyFilter:
        """The tick in C. It may raise `NotCompilable`."""

    @abstractmethod
    def reference(self, controller: Design) -> SafetyFilter:
        """The tick in NumPy. Import it here: SciPy takes longer to load than a compiled tick."""

    @abstractmethod
    def inverse_dynamics(self, controller: Design, motion: Sequence[Array]) -> Array:
        """The command that the learned model expects to give this q, q̇ and q̈."""

    def resting_command(self, tick: SafetyFilter, x: Array, pose: Array) -> Array:
        """The nominal command that keeps the robot at `pose`."""
        return tick.system.kind.neutral_command(pose)

    @abstractmethod
    def stop(
        self, tick: SafetyFilter, x: Array, pose: Array, context: Array, t: float
    ) -> tuple[Array, int]:
        """The command that keeps the robot at `pose` after a sensor's fault, and its flags."""

    def hazards(self, controller: Design) -> list[str]:
        """Why the filter may fail to hold this robot, a sentence each with the fix."""
        return []

    @abstractmethod
    def check_exportable(self, controller: Design) -> None:
        """Refuse `pdl export`, if what is learned has no place in a URDF or in C."""

    def export_source(self, controller: Design) -> str:
        """The estimator as one C file. It follows `check_exportable`."""
        raise NotImplementedError


def per_motor(given: float | list[float], motors: int, name: str) -> list[float]:
    """A setting of the `filter` section, given once or for each motor."""
    if isinstance(given, list) and len(given) != motors:
        raise InputError(
            f"params.yaml: filter.{name}: has {len(given)} values. Give one, or {motors}."
        )
    return given if isinstance(given, list) else [given] * motors

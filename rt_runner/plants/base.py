"""The plant interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pdl.arrays import Array
    from pdl.settings.sections.plant import PlantParams
    from pdl.systems.base import System


@dataclass(frozen=True)
class PlantSetup:
    """What a plant is built from."""

    system: System
    """The robot as the workspace describes it."""
    task: Mapping[str, Any]
    """What the experiment does. Its `start` is the first state, [q, q̇]."""
    params: PlantParams
    """The `plant` section of params.yaml."""
    seed: int
    period: float
    """Seconds between ticks."""


@dataclass(slots=True)
class Reading:
    """What the sensors report, in SI units. A reading whose `t` has not advanced is stale."""

    t: float
    q: Array
    dq: Array
    context: Array | Sequence[float] = ()
    """The position and the velocity of each named obstacle."""
    step: int = 0
    """Counts discontinuities, such as impacts. Nothing is differentiated across one."""
    truth: Array | Sequence[float] = ()
    """Values for `Plant.truth_names`. They go to the log and never to the controller."""
    outcome: str | None = None
    """`completed`, `fell` or `stalled` ends the experiment."""
    age: float = 0.0
    """Seconds since it was sensed, as far as the plant can tell."""


class Plant(ABC):
    """A robot, real or simulated. Nothing may move before `reset`."""

    simulated: bool = False
    """Unless true, each experiment runs on the wall clock and waits for an operator to arm it."""
    wall_clock: bool = False
    """True for a simulation that keeps its own time."""
    truth_names: Sequence[str] = ()
    """Further columns for the log, such as a simulator's true state."""
    command: str = "torque"
    """What `apply` takes: `torque`, `position` or `velocity`. No other controller is admitted."""
    compensates_gravity: bool = False
    """Whether the robot adds the torque that gravity needs to the one that it is given."""

    def __init__(self, setup: PlantSetup) -> None:
        self.setup = setup
        self.joints: Sequence[str] = setup.system.model.joints
        self.torque_limit: Array = setup.system.torque_limit

    @abstractmethod
    def reset(self) -> None:
        """Get ready for the task's first tick."""

    @abstractmethod
    def read(self) -> Reading:
        """The newest sensor data, without waiting for more."""

    @abstractmethod
    def apply(self, u: Array) -> None:
        """Hold this command until the next tick. Copy `u` to keep it."""

    @abstractmethod
    def stop(self) -> None:
        """Bring the robot to its safe stop. It must hold its position, against gravity.

        This may be called at any time, and repeatedly. If another method has not returned 5 ms
        after a stop is due, it is called from a second thread, so it must not wait for them.
        """

    def close(self) -> None:  # noqa: B027 (optional)
        """Release connections."""


def keeps_own_time(plant: Plant) -> bool:
    """Whether the plant moves on, and its states grow old, while the loop does nothing."""
    return bool(plant.wall_clock or not plant.simulated)

"""The kind of command that a robot takes. `pdl/kinds/` has a folder for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from pdl.arrays import Array
from pdl.plugins import build

BUILT_IN = {
    "torque": "pdl.kinds.torque.kind:Torque",
    "position": "pdl.kinds.servo.kind:Position",
    "velocity": "pdl.kinds.servo.kind:Velocity",
}
DEFAULT = "torque"
"""What a description means if it names no kind."""
LONGEST_DELAY = 0.2
"""s by which a robot may answer a command late."""


class Limits(Protocol):
    """The limits of a `System`."""

    lower: Array
    upper: Array
    speed_limit: Array
    torque_limit: Array
    compensates_gravity: bool


class CommandKind(ABC):
    """What a command means, and the `Strategy` with which each job is done for such commands."""

    name: ClassVar[str]
    plural: ClassVar[str]
    interface: ClassVar[str]
    """What ros2_control and a `JointState` call it."""
    quantity: ClassVar[str]
    """The log's columns whose unit and range a command shares: `q`, `dq`, or its own, `u`."""
    may_add_gravity: ClassVar[bool] = False
    """Whether `compensates_gravity` can be true of such a robot."""
    widest_change: ClassVar[float] = np.inf
    """The range that a change of command is compared with, where the limits give a wider one."""

    # Each names a class as `module:Class`, so that a filter loads no learner.
    filtering: ClassVar[str]
    holding: ClassVar[str]
    datasets: ClassVar[str]
    learning: ClassVar[str]
    scoring: ClassVar[str]
    trials: ClassVar[str]

    @abstractmethod
    def input_range(self, limits: Limits) -> tuple[Array, Array]:
        """The least and the most that each input may be."""

    @abstractmethod
    def hostile_command(self, limits: Limits, signs: Array, q: Array) -> Array:
        """All that there is of each input, in these directions."""

    def target_pose(self, u: Array | None) -> Array | None:
        """The pose to which a command sends the joints, if it names one."""
        return None

    def neutral_command(self, pose: Array) -> Array:
        """The command that asks for no motion from this pose."""
        return np.zeros(len(pose))

    def torque_counted_on(self, limits: Limits) -> Array:
        """The torques that the filter expects each motor to give on command."""
        return np.zeros_like(limits.torque_limit)

    def speed_counted_on(self, limits: Limits) -> Array:
        """The speeds that it expects each joint to give on command."""
        return np.zeros_like(limits.speed_limit)

    def trusted_acceleration(self, system: Any) -> float:
        """What a planned motion may ask of every joint, besides the limits of its motors."""
        return np.inf

    def check_learner(self, learner: str) -> None:  # noqa: B027 (optional)
        """Refuse a `learner.kind` that cannot learn from these commands."""


class Strategy:
    """One job that each kind of command does in its own way.

    The folder that needs the job done declares a subclass, and each kind implements that.
    """

    job: ClassVar[str]
    """The attribute of a `CommandKind` that names its implementation."""

    @classmethod
    def of(cls, kind: CommandKind) -> Self:
        """This kind's."""
        return build(getattr(kind, cls.job), cls, f"{kind.name}.{cls.job}")


@cache
def kind_named(name: str) -> CommandKind:
    """The kind that `robot.command` names."""
    return build(BUILT_IN.get(name, name), CommandKind, "robot.command")


def kind_of(description: Mapping[str, Any]) -> CommandKind:
    """That of a system's description. It needs no model to be built."""
    return kind_named(description.get("command", DEFAULT))

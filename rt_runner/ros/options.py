"""Where a robot is in the ROS graph, and how long to wait for it."""

import re

from pydantic import Field, field_validator

from pdl.settings.schema import NonNegative, Positive, Section
from pdl.systems.kind import kind_named

_TOPIC = re.compile(r"(/?[A-Za-z_]\w*)(/[A-Za-z_]\w*)*", re.ASCII)
_QUIET_PERIODS, _QUIET_SECONDS = 4, 0.02
"""Even a prompt state waits up to a period at each end, and a busy machine adds milliseconds."""


def quiet_after(period: float) -> float:
    """The age in s at which a filter node or a hold process takes the states to have ceased."""
    return max(_QUIET_PERIODS * period, _QUIET_SECONDS)


def valid_topic(topic: str) -> str:
    """A topic's name. One with no leading slash lies in the node's namespace."""
    if not _TOPIC.fullmatch(topic):
        raise ValueError(f"`{topic}` is no ROS topic. Write one such as /joint_states.")
    return topic


class RosOptions(Section):
    """`plant.options`. docs/guides/ros.md describes each."""

    joints: list[str] | None = None
    states: str = "joint_states"
    commands: str | None = None
    context: str | None = None
    simulated: bool = False
    timeout: Positive = 10.0
    watchdog: Positive = 0.1
    deadband: NonNegative = 0.0
    compensates_gravity: bool | None = None
    approach_speed: float = Field(0.25, gt=0, le=2)

    @field_validator("states", "commands", "context")
    @classmethod
    def _is_topic(cls, topic: str | None) -> str | None:
        return None if topic is None else valid_topic(topic)

    def commands_topic(self, command: str) -> str:
        """By default each kind of command has its own, so that none is taken for another."""
        return self.commands or f"forward_{kind_named(command).interface}_controller/commands"

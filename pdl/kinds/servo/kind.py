"""Position and velocity commands as `CommandKind`s."""

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.angles import TURN
from pdl.exceptions import InputError
from pdl.kinds.servo.acceleration import default_acceleration
from pdl.systems.base import System
from pdl.systems.kind import CommandKind, Limits

_FULL_SPEED = 10.0
"""rad/s of a hostile command, for joints that the URDF hardly limits."""


class _Servo(CommandKind):
    """A setpoint for the robot's own servos."""

    widest_change = TURN  # a continuous joint has no range

    filtering = "pdl.kinds.servo.filtering.strategy:ServoFiltering"
    datasets = "pdl.kinds.servo.datasets:ServoDatasets"
    learning = "pdl.kinds.servo.learning.learner:ServoLearning"
    scoring = "pdl.kinds.servo.scoring.strategy:ServoScoring"

    def trusted_acceleration(self, system: System) -> float:
        return default_acceleration(system)

    def check_learner(self, learner: str) -> None:
        if learner != "structured":
            raise InputError(
                f"learner.kind: `{learner}` learns from torques, and robot.command is {self.name}. "
                "Set it to structured."
            )


class Position(_Servo):
    """rad or m at each joint."""

    name, plural, interface, quantity = "position", "positions", "position", "q"
    holding = "pdl.kinds.servo.holding.position:PositionHolding"
    trials = "flows.kinds.servo:PositionTrials"

    def input_range(self, limits: Limits) -> tuple[Array, Array]:
        return limits.lower, limits.upper

    def hostile_command(self, limits: Limits, signs: Array, q: Array) -> Array:
        return np.clip(q + signs * TURN, limits.lower, limits.upper)

    def target_pose(self, u: Array | None) -> Array | None:
        return u

    def neutral_command(self, pose: Array) -> Array:
        return np.array(pose)


class Velocity(_Servo):
    """rad/s or m/s at each joint."""

    name, plural, interface, quantity = "velocity", "velocities", "velocity", "dq"
    holding = "pdl.kinds.servo.holding.velocity:VelocityHolding"
    trials = "flows.kinds.servo:VelocityTrials"

    def input_range(self, limits: Limits) -> tuple[Array, Array]:
        return -limits.speed_limit, limits.speed_limit

    def hostile_command(self, limits: Limits, signs: Array, q: Array) -> Array:
        return signs * np.minimum(limits.speed_limit, _FULL_SPEED)

    def speed_counted_on(self, limits: Limits) -> Array:
        return limits.speed_limit

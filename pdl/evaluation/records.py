"""The figures that `pdl score` and a fit's report store, for each kind of command."""

from typing import NamedTuple, TypedDict

from pdl.arrays import Array


class Trace(NamedTuple):
    """Times × joints, with the recordings end to end: torques, or the positions of servos."""

    t: Array
    measured: Array
    urdf: Array
    """The prediction with nothing learned."""
    fit: Array


class JointError(TypedDict):
    joint: str
    unit: str
    urdf_rmse: float
    rmse: float


class TorqueErrors(TypedDict):
    urdf_torque_rmse: float
    torque_rmse: float
    """Over all joints."""
    joints: list[JointError]


class BarrierCost(TypedDict):
    """What the margin did for one row of h, and the distance that it kept, in the row's unit."""

    name: str
    unit: str | None
    coverage: float | None
    median_cost: float
    largest_cost: float


class Score(TorqueErrors):
    stated_coverage: float | None
    measured_coverage: float | None
    """For the barrier that fares worst. None if there is no calibrated margin, or no evidence."""
    coverage_steps: int
    barriers: list[BarrierCost]


class ServoError(TypedDict):
    """One joint's errors in position."""

    joint: str
    unit: str
    perfect_rmse: float
    """Of taking the servo to track perfectly."""
    rmse: float
    coverage: float | None
    """The share of pieces in which the margin covered every tick. None if there is no margin."""


class ServoScore(TypedDict):
    perfect_position_rmse: float
    position_rmse: float
    """Over all joints."""
    servos: list[ServoError]
    stated_coverage: float | None
    measured_coverage: float | None
    """For the joint that fares worst."""
    coverage_steps: int


class FitReport(TypedDict, total=False):
    """What a fit reports. A learner of your own may add numbers under other names.

    Errors and coverage are of held-out data, and are missing if there was none.
    """

    training_steps: int
    contact_share: float
    """Of the rows: those left out because the robot pressed on something."""

    # With torque commands.
    held_out_steps: int
    held_out_mae: float
    """Mean |δ − δ̂|, in the units of ḣ_e, as the next two are."""
    nominal_mae: float
    margin: float
    coverage: float | None
    """The margin's level."""

    # From the structured learner.
    uses_network: bool
    terms: list[str]
    """Those beyond rigid bodies and simple friction that were kept."""
    lag_s: float
    urdf_torque_rmse: float
    torque_rmse: float
    joints: list[JointError]
    held_out_coverage: float | None
    barriers: list[BarrierCost]

    # With position or velocity commands.
    perfect_position_rmse: float
    position_rmse: float
    servos: list[ServoError]
    stated_coverage: float | None
    measured_coverage: float | None
    coverage_steps: int

"""The figures that a fit reports. A learner of your own may add numbers under other names."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from pdl.evaluation.records import BarrierCost, JointError, ServoError


class FitReport(TypedDict, total=False):
    """Errors and coverage are of held-out data, and are missing if there was none."""

    training_steps: int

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

"""The `safety` section: what makes the runner stop."""

from pydantic import Field

from pdl.settings.schema import Positive, Section

_MIN_AGE_TICKS = 4
"""Even a prompt driver's state has waited up to a period at each end."""


class SafetyParams(Section):
    heartbeat_timeout: Positive = Field(2.0, description="s of silence from the pipeline")
    max_stale_ticks: int = Field(20, ge=1, description="ticks in a row with no new state")
    max_infeasible_ticks: int = Field(100, ge=1, description="ticks in a row with no safe input")
    max_saturated_ticks: int = Field(250, ge=1, description="ticks in a row at a torque limit")
    max_missed_deadlines: int = Field(50, ge=1, description="late ticks in a row")
    hang_timeout: Positive = Field(5.0, description="s that a simulated tick or a stop may take")
    start_tolerance: Positive = Field(
        0.1, description="rad or m from the task's start; speeds, ten times that a second"
    )

    def max_age(self, period: float) -> float:
        """The age, in seconds, beyond which no torque may rest on a state."""
        return max(self.max_stale_ticks, _MIN_AGE_TICKS) * period

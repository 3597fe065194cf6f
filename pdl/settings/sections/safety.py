"""The `safety` section: what makes the runner stop."""

from pydantic import Field

from pdl.settings.schema import Positive, Section


class SafetyParams(Section):
    heartbeat_timeout: Positive = Field(2.0, description="s of silence from the flow")
    max_stale_ticks: int = Field(20, ge=1, description="in a row without new sensor data")
    max_infeasible_ticks: int = Field(100, ge=1, description="in a row with an infeasible QP")
    max_saturated_ticks: int = Field(250, ge=1, description="in a row at a torque limit")
    max_missed_deadlines: int = Field(50, ge=1, description="in a row, on the wall clock")

"""The `filter` section: the safety filter."""

from pydantic import Field

from pdl.settings.schema import NonNegative, Positive, Section


class FilterParams(Section):
    enabled: bool = Field(True, description="false leaves the nominal controller alone, clipped")
    alpha: Positive = Field(70.0, description="1/s, gain of the CBF condition")
    alpha_e: Positive = Field(70.0, description="1/s, gain of the exponential extension")
    margin: NonNegative | list[NonNegative] = Field(
        0.0, description="units of dh_e/dt, a fixed δ̄: one for all barriers or one each"
    )
    rate: float = Field(1000.0, ge=50, le=10_000, description="Hz, the control loop")

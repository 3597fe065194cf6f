"""The `filter` section: the safety filter."""

from pydantic import Field

from pdl.settings.schema import NonNegative, Positive, Section


class FilterParams(Section):
    enabled: bool = Field(True, description="false leaves the nominal controller alone, clipped")
    alpha: Positive | None = Field(
        None, description="1/s, gain of the CBF condition; null is braking for an arm, or else 70"
    )
    alpha_e: Positive | None = Field(
        None, description="1/s, gain of the exponential extension; braking needs both null"
    )
    margin: NonNegative | list[NonNegative] = Field(
        0.0, description="units of dh_e/dt, a fixed δ̄: one or one each; with servos, units of h"
    )
    rate: float = Field(1000.0, ge=5, le=10_000, description="Hz, the control loop")
    adapt: bool | None = Field(
        None, description="allow for torque that the model does not explain; null: when braking"
    )
    torque_rate: Positive | list[Positive] | None = Field(
        None, description="N m/s that a command may change by, one or one each; null is no limit"
    )
    acceleration: Positive | list[Positive] | None = Field(
        None, description="rad/s² that position or velocity commands may ask for; null chooses"
    )

"""The `filter` section: the safety filter."""

from pydantic import Field

from pdl.settings.schema import NonNegative, Positive, Section


class FilterParams(Section):
    enabled: bool = Field(True, description="false leaves the nominal controller alone, clipped")
    alpha: Positive | None = Field(
        None, description="1/s at which h may fall; null is braking, 20 for servos, or else 70"
    )
    alpha_e: Positive | None = Field(
        None, description="1/s, gain of the exponential extension; braking needs both null"
    )
    margin: NonNegative | list[NonNegative] = Field(
        0.0, description="a fixed margin on dh_e/dt, or on h for servos; one, or one each"
    )
    rate: float = Field(1000.0, ge=5, le=10_000, description="Hz at which the filter is called")
    adapt: bool | None = Field(
        None, description="allow for torque that the model does not explain; null: when braking"
    )
    torque_rate: Positive | list[Positive] | None = Field(
        None, description="N m/s by which a command may change, for all joints or for each"
    )
    acceleration: Positive | list[Positive] | None = Field(
        None, description="rad/s² that position or velocity commands may ask for; null chooses"
    )

"""The `campaign` section: scheduled episodes."""

from pydantic import Field

from pdl.settings.schema import NonNegative, Section


class CampaignParams(Section):
    target: NonNegative = Field(
        0.001, description="m, or a barrier's own unit; learning stops at or below this violation"
    )
    tolerance: NonNegative = Field(
        0.0, description="how much more violation still counts as no worse, in the same units"
    )
    drift_factor: float = Field(3.0, gt=1, description="× the held-out error that counts as drift")

"""The `tracking` section: MLflow."""

from pydantic import Field

from pdl.settings.schema import Section


class TrackingParams(Section):
    experiment: str = Field("pdl", min_length=1, max_length=200, description="MLflow experiment")
    note: str = Field("", max_length=2000, description="free text, shown in MLflow and the report")

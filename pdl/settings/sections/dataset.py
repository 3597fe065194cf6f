"""The `dataset` section: from a log to residuals."""

from pydantic import Field

from pdl.settings.schema import NonNegative, Positive, Section


class DatasetParams(Section):
    smoothing: float = Field(0.021, gt=0, le=1, description="s over which data is smoothed")
    settle: NonNegative = Field(0.03, description="s dropped at the start of each step")
    max_gap: Positive | None = Field(
        None, description="s; data is split at a longer gap; null follows the log's rate"
    )
    max_missing: float = Field(0.2, ge=0, le=1, description="largest share of time in gaps")
    segment: float = Field(1.0, ge=0.1, description="s of data that are held out as one")
    max_rows: int = Field(100_000, ge=1000, description="rows learned from, in one log")

"""What a controller's document says of its estimator."""

from typing import NotRequired, TypedDict


class EstimatorRecord(TypedDict):
    """The learned numbers themselves are in the controller's arrays."""

    kind: str
    """`none`, `pdl`, `structured` or `file.py:Class`."""
    band: NotRequired[float]
    """A constant margin was calibrated on ticks with h below this."""
    coverage: NotRequired[float | None]
    """The level of the calibrated margin; None where there is no evidence for one."""
    screening: NotRequired[list[str]]
    """Why it may not move a real robot. Empty if it passed."""

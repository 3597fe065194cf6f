"""What a controller's document says of its estimator."""

from typing import NotRequired, TypedDict

DETERMINED = 0.15
"""An inertia whose relative standard deviation is larger is not determined by the data."""


class Estimate(TypedDict):
    """One identified quantity, in SI units."""

    value: float
    sd: float
    urdf: float
    """What the nominal model had."""


class JointEstimate(TypedDict):
    """What identification found at a joint."""

    joint: str
    determined: bool
    """Whether the data fixes `inertia` closely. If not, it may still be far from the URDF's."""
    inertia: Estimate
    """The joint's diagonal entry of D, averaged over the data."""
    mass: Estimate
    """Of the body below the joint."""
    rotor: Estimate
    viscous: Estimate
    coulomb: Estimate


class ServoEstimate(TypedDict):
    """What was learned of one servo."""

    joint: str
    unit: str
    determined: bool
    """Whether it moved enough to show its response. If not, it has the other joints' median."""
    values: dict[str, float]
    """By the fields of `servo.Response`."""


class EstimatorRecord(TypedDict):
    """The learned numbers themselves are in the controller's arrays."""

    kind: str
    """`none`, `pdl`, `structured`, `servo` or `file.py:Class`."""
    band: NotRequired[float]
    """A constant margin was calibrated on ticks with h below this."""
    coverage: NotRequired[float | None]
    """The level of the calibrated margin; None where there is no evidence for one."""
    screening: NotRequired[list[str]]
    """Why it may not move a real robot. Empty if it passed."""
    identified: NotRequired[list[JointEstimate]]
    servos: NotRequired[list[ServoEstimate]]

"""The estimator interface."""

from collections.abc import Mapping

from pdl.arrays import Array
from pdl.dynamics.model import Dynamics, Model
from pdl.plugins import build

BUILT_IN = {
    "none": "pdl.estimators.base:Estimator",
    "servo": "pdl.estimators.base:Estimator",  # it leaves the rigid bodies as they are
    "pdl": "pdl.kinds.torque.estimators.direct:DirectEstimator",
    "structured": "pdl.kinds.torque.estimators.structured:StructuredEstimator",
}


class Estimator:
    """A correction to the nominal model: ḣ_e ≈ drift + J q̈(x, u) + residual(x).

    This base class corrects nothing. A subclass overrides `force`, `dynamics` or `residual`, and
    keeps all that it has learned in `arrays`. `trust` runs from 1 near the training data to 0
    far from it.
    """

    def __init__(self, model: Model, arrays: Mapping[str, Array]) -> None:
        self.model, self.arrays = model, arrays

    def force(self, q: Array, dq: Array, trust: float) -> Array | float:
        """A generalised force that `model` lacks."""
        return 0.0

    def dynamics(self, q: Array, dq: Array, context: Array, trust: float) -> Dynamics:
        """q̈ as an affine function of u."""
        return self.model.dynamics(q, dq, self.force(q, dq, trust))

    def residual(self, q: Array, dq: Array, context: Array, trust: float) -> Array | float:
        """δ̂, one entry for each barrier, in the units of ḣ_e."""
        return 0.0


def build_estimator(kind: str, model: Model, arrays: Mapping[str, Array]) -> Estimator:
    """A built-in estimator, or one named as `file.py:Class`."""
    return build(BUILT_IN.get(kind, kind), Estimator, "estimator", model, arrays)

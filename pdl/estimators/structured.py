"""An estimator with the structure of rigid-body dynamics."""

from collections.abc import Mapping

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Dynamics, Model
from pdl.estimators.base import Estimator
from pdl.estimators.network import forward


class StructuredEstimator(Estimator):
    """q̈ = D̂(q)⁻¹ (B u − bias(q, q̇) + network(q, q̇)), with identified inertias and friction.

    The residual is affine in u, and its gain (∂h/∂q) D̂(q)⁻¹ B depends on q alone. D̂ is
    positive definite by construction, so no learned gain vanishes or reverses a motor. Nothing
    here depends on a barrier, so the estimate carries over to any other.
    """

    def __init__(self, model: Model, arrays: Mapping[str, Array]) -> None:
        super().__init__(model.with_parameters(arrays["parameters"]), arrays)

    def dynamics(self, q: Array, dq: Array, context: Array, trust: float) -> Dynamics:
        if "w1" not in self.arrays:
            return self.model.dynamics(q, dq)
        force = forward(self.arrays, np.concatenate([q, dq, context])[None])[0]
        return self.model.dynamics(q, dq, trust * force)

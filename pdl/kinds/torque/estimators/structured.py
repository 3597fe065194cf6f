"""An estimator with the structure of rigid-body dynamics."""

from collections.abc import Mapping

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.drive import Drive
from pdl.dynamics.model import Model
from pdl.estimators.base import Estimator
from pdl.kinds.torque.estimators.network import forward


def learned_model(nominal: Model, arrays: Mapping[str, Array]) -> Model:
    """The model with a controller's `parameters` and `drive`, where it has them."""
    model = nominal.with_parameters(arrays["parameters"]) if "parameters" in arrays else nominal
    return model.with_drive(Drive(*arrays["drive"])) if "drive" in arrays else model


class StructuredEstimator(Estimator):
    """q̈ = D̂(q)⁻¹ (B u − bias(q, q̇) + network(q, q̇)), with identified inertias and friction.

    The residual is affine in u, and its gain (∂h/∂q) D̂(q)⁻¹ B depends on q alone. D̂ is
    positive definite by construction, so no learned gain vanishes or reverses a motor. Nothing
    here depends on a barrier, so the estimate carries over to any other.
    """

    def __init__(self, model: Model, arrays: Mapping[str, Array]) -> None:
        super().__init__(learned_model(model, arrays), arrays)

    def force(self, q: Array, dq: Array, trust: float) -> Array | float:
        if "w1" not in self.arrays:
            return 0.0
        inputs = np.zeros(self.arrays["w1"].shape[1])  # the context has no weight in a force
        inputs[: 2 * len(q)] = np.concatenate([q, dq])
        return trust * forward(self.arrays, inputs[None])[0]

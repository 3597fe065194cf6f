"""The paper's estimator."""

import numpy as np

from pdl.arrays import Array
from pdl.estimators.base import Estimator
from pdl.kinds.torque.estimators.network import forward


class DirectEstimator(Estimator):
    """δ̂ᵢ = networkᵢ(x, context), one network for each barrier.

    Far from the data, only an estimate that loosens a constraint fades out.
    """

    def residual(self, q: Array, dq: Array, context: Array, trust: float) -> Array:
        estimate = forward(self.arrays, np.concatenate([q, dq, context])[None])[0]
        return np.where(estimate > 0, trust * estimate, estimate)

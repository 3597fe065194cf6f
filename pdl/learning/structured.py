"""The structured learner: inertias and friction first, then a network for what is left."""

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.data.residuals import replay
from pdl.filtering.select import build_filter
from pdl.learning.base import Fit, Learner
from pdl.learning.identify import identify
from pdl.learning.memory import choose_groups
from pdl.learning.networks import train
from pdl.systems.base import stack

_SAMPLES = 3000
_REQUIRED_GAIN = 0.8
"""The network is kept if it brings the error on unseen steps below this share."""


class StructuredLearner(Learner):
    """Fits `StructuredEstimator` to the remembered data of all episodes."""

    def _samples(self, data: pd.DataFrame) -> list[Array]:
        """q, q̇, q̈, u and u̇ at evenly spread rows, away from the ends of segments."""
        system, inside = self.previous.system, np.flatnonzero(data["interior"])
        rows = inside[np.unique(np.linspace(0, len(inside) - 1, _SAMPLES).astype(int))]
        q, dq, ddq, u = (
            stack(data, system.columns(name)) for name in ("q", "dq", "ddq", "smooth_u")
        )
        t = stack(data, ["t"])
        return [
            q[rows],
            dq[rows],
            ddq[rows],
            u[rows],
            (u[rows + 1] - u[rows - 1]) / (t[rows + 1] - t[rows - 1]),
        ]

    def _network(self, data: pd.DataFrame, parameters: Array) -> dict[str, Array]:
        system, (q, dq, ddq, u, _) = self.previous.system, self._samples(data)
        needed = [system.model.regressor(*x) @ parameters for x in zip(q, dq, ddq, strict=True)]
        inputs = np.hstack([q, dq, np.zeros((len(q), len(system.context_names)))])
        leftover = np.array(needed) - u @ system.model.input_matrix.T
        return train(inputs, leftover, 1, self.params, self.seed).arrays()

    def _error(self, arrays: dict[str, Array], data: pd.DataFrame) -> float:
        """Mean |δ − δ̂| near the boundary, or everywhere if the data never comes near it."""
        tick = build_filter(self.previous.with_estimator({"kind": "structured"}, arrays, []))
        h, residual = replay(tick, data, self.smoothing)
        near = (h < self.params.band) & data["interior"].to_numpy()[:, None]
        return float(np.abs(residual[near] if near.any() else residual).mean())

    def fit(self, training: pd.DataFrame) -> Fit:
        parameters = identify(self.previous.system.model, *self._samples(training))
        fit = Fit("structured", {"parameters": parameters})
        if self.params.network == "always":
            fit.arrays |= self._network(training, parameters)
        elif self.params.network == "auto" and training["group"].nunique() >= 4:
            # Choosing on the held-out steps would spoil them for calibration.
            trial = choose_groups(training, 0.25, np.random.default_rng(self.seed))
            both = fit.arrays | self._network(training[~trial], parameters)
            without, added = (self._error(arrays, training[trial]) for arrays in (fit.arrays, both))
            fit.report = {"error_without_network": without, "error_with_network": added}
            if added < _REQUIRED_GAIN * without:
                fit.arrays = both
        fit.report["uses_network"] = "w1" in fit.arrays
        return fit

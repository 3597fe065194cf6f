"""The paper's learner: Algorithm 1, with optional damping."""

import pandas as pd

from pdl.estimators.network import forward
from pdl.learning.base import Fit, Learner
from pdl.learning.networks import train
from pdl.systems.base import stack


class DirectLearner(Learner):
    """δ̂ⱼ = argmin mean |δ̂ − ((1 − damping) δ + damping δ̂ⱼ₋₁)|, on episode j's data alone.

    δ depends on the controller, which depends on δ̂, so the undamped iteration can overshoot.
    Where the motors have far less effect than the model says it creeps instead, and a damping
    below zero speeds it up.
    """

    remembers = False

    def fit(self, training: pd.DataFrame) -> Fit:
        system, params = self.previous.system, self.params
        inputs = stack(
            training, [*system.columns("q"), *system.columns("dq"), *system.context_names]
        )
        targets = (1 - params.damping) * stack(training, system.columns("residual"))
        if self.previous.document["estimator"]["kind"] == "pdl":
            targets += params.damping * forward(self.previous.arrays, inputs)
        if not params.context_input:
            inputs[:, 2 * system.model.nq :] = 0  # a constant input gets no weight
        return Fit("pdl", train(inputs, targets, targets.shape[1], params, self.seed).arrays())

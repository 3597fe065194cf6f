"""The paper's learner: Algorithm 1, with optional damping."""

from dataclasses import dataclass

import pandas as pd

from pdl.exceptions import InputError
from pdl.kinds.torque.estimators.network import forward
from pdl.kinds.torque.learning.networks import train
from pdl.learning.base import Fit, Learner
from pdl.systems.base import stack

_EARLY_STRIDE = 10
"""One row in this many from before the window, so that they take little of the training."""


@dataclass
class DirectLearner(Learner):
    """δ̂ⱼ = argmin mean |δ̂ − ((1 − damping) δ + damping δ̂ⱼ₋₁)|, on episode j's data alone.

    δ̂ moves the robot off the narrow tube of states that it was fitted on, so the undamped
    iteration can overshoot. Where the motors have far less effect than the model says it creeps
    instead, and a damping below zero speeds it up.
    """

    remembers = False

    def __post_init__(self) -> None:
        # Algorithm 1 has no margin to calibrate, so it asks for every step and holds none out.
        self.cross_validates = self.params.as_printed

    def _in_window(self, data: pd.DataFrame) -> pd.DataFrame:
        """The rows within `phase_window`: all of them, for a robot that takes no steps.

        The filter also asks for δ̂ before the window, where a network that was never trained can
        say anything and trip the robot. A few rows from there hold it near zero.
        """
        system, window = self.previous.system, self.params.phase_window
        phase = system.phase(stack(data, system.columns("q")))
        if window is None or phase is None:
            return data
        inside = (window[0] < phase) & (phase < window[1])
        if not inside.any():
            raise InputError(
                f"params.yaml: learner.phase_window: no data lies within {window}. The phase ran "
                f"from {phase.min():.2f} to {phase.max():.2f}. Give a range within that."
            )
        early = data[phase <= window[0]].iloc[::_EARLY_STRIDE]
        anchors = early.assign(**dict.fromkeys(system.columns("residual"), 0.0))
        return pd.concat([data[inside], anchors])

    def fit(self, training: pd.DataFrame) -> Fit:
        system, params, training = self.previous.system, self.params, self._in_window(training)
        inputs = stack(training, [*system.state_columns, *system.context_names])
        targets = (1 - params.damping) * stack(training, system.columns("residual"))
        if self.previous.document["estimator"]["kind"] == "pdl":
            targets += params.damping * forward(self.previous.arrays, inputs)
        if not params.context_input:
            inputs[:, 2 * system.model.nq :] = 0  # a constant input gets no weight
        return Fit("pdl", train(inputs, targets, targets.shape[1], params, self.seed).arrays())

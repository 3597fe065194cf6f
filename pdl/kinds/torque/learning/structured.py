"""The structured learner: inertias, friction and the drive, then a network for what is left."""

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.evaluation.records import FitReport
from pdl.kinds.torque.learning.identification.estimates import (
    joint_estimates,
    kept_terms,
    shared_lag,
)
from pdl.kinds.torque.learning.identification.fit import identify
from pdl.kinds.torque.scoring.errors import SHOWN_WINDOW, rmse, torques
from pdl.kinds.torque.scoring.motion import Motion, read_motion
from pdl.learning.base import Fit, Learner, Trial
from pdl.learning.folds import Fold, make_folds

_REQUIRED_GAIN = 0.8
"""The network is kept if it brings the error on unseen data below this share."""
_LEFT_OF_ERROR, _LEFT_OF_TORQUE = 0.1, 0.01
"""No network is tried on less than these shares of the URDF's error, or of the torque."""


def _arrays(model: Model) -> dict[str, Array]:
    drive = {"drive": np.array(model.drive)} if model.drive.flat().any() else {}
    return {"parameters": model.parameters, **drive}


class StructuredLearner(Learner):
    """Fits `StructuredEstimator` to the remembered data of all episodes."""

    cross_validates = True

    def _with_network(self, arrays: dict[str, Array], motion: Motion) -> dict[str, Array]:
        from pdl.kinds.torque.learning.networks import train  # torch takes seconds to import

        system, windows = self.previous.system, motion.windows(SHOWN_WINDOW / 2)
        states = windows @ np.hstack([motion.q, motion.dq])
        inputs = np.pad(states, ((0, 0), (0, len(system.context_names))))
        leftover = windows @ torques(system.model, arrays, motion).error
        return arrays | train(inputs, leftover, 1, self.params, self.seed).arrays()

    def _error(self, arrays: dict[str, Array], motion: Motion) -> Array:
        return rmse(torques(self.previous.system.model, arrays, motion).command, motion)

    def _little_left(self, error: Array, motion: Motion) -> bool:
        before = np.linalg.norm(self._error({}, motion))
        usual = np.linalg.norm(motion.torque) / np.sqrt(len(motion))
        return bool(np.linalg.norm(error) < max(_LEFT_OF_ERROR * before, _LEFT_OF_TORQUE * usual))

    def _networks_if_helpful(
        self, trials: list[Trial], folds: list[Fold], motion: Motion
    ) -> list[Trial] | None:
        """The trials with a network each, unless that fails to help on the folds so far."""
        tried: list[Trial] = []
        shares, optional = [], self.params.network == "auto"
        for trial, fold in zip(trials, folds, strict=True):
            judged = motion.where(fold.judged[motion.row])
            without = self._error(trial.arrays, judged)
            if optional and not tried and self._little_left(without, judged):
                return None
            both = self._with_network(trial.arrays, motion.where(~fold.unseen[motion.row]))
            shares.append(np.mean(self._error(both, judged) / (without + 1e-12)))
            if optional and np.mean(shares) > _REQUIRED_GAIN:
                return None
            tried.append(Trial(trial.rows, both))
        return tried if tried or not optional else None

    def fit(self, training: pd.DataFrame) -> Fit:
        system = self.previous.system
        motion = read_motion(training, system)
        found = identify(system.model, motion)
        folds = [
            fold
            for fold in make_folds(training, self.params.held_out)
            if not fold.unseen[found.equations.row].all()
        ]
        arrays = _arrays(found.model)
        trials = [Trial(fold.judged, _arrays(found.without(fold.unseen))) for fold in folds]
        if self.params.network != "never":
            extended = self._networks_if_helpful(trials, folds, motion)
            if extended is not None:
                arrays, trials = self._with_network(arrays, motion), extended
        terms = kept_terms(found) + ["a network"] * ("w1" in arrays)
        report = FitReport(uses_network="w1" in arrays, terms=terms, lag_s=shared_lag(found))
        arrays["lag"] = np.array([shared_lag(found)])
        return Fit("structured", arrays, report, trials, joint_estimates(found))

"""Learning from torques: choose the learner, then calibrate its fit."""

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.estimators.record import EstimatorRecord
from pdl.exceptions import PdlError
from pdl.kinds.torque.estimators.structured import learned_model
from pdl.kinds.torque.learning.calibration import MAX_ROOM_USED, calibrate
from pdl.kinds.torque.learning.familiarity import map_data
from pdl.kinds.torque.learning.screening import torque_problems
from pdl.kinds.torque.scoring.coverage import per_unit
from pdl.kinds.torque.scoring.errors import torques
from pdl.kinds.torque.scoring.motion import read_motion
from pdl.learning.base import Learner, Trial
from pdl.learning.contacts import Unexplained
from pdl.learning.strategy import Learned, Learning, Round
from pdl.plugins import load_class
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack

_BUILT_IN = {
    "pdl": "pdl.kinds.torque.learning.direct:DirectLearner",
    "structured": "pdl.kinds.torque.learning.structured:StructuredLearner",
}


def _caution(
    previous: Controller, training: pd.DataFrame, distance: float, random: np.random.Generator
) -> dict[str, Array]:
    """The arrays that shrink the safe set by `distance` far from the training data."""
    system = previous.system
    caution = min(distance, MAX_ROOM_USED * system.room / 2) * per_unit(previous)
    return {**map_data(stack(training, system.state_columns), random), "caution": caution}


def _learner(params: LearnerParams) -> type[Learner]:
    return load_class(_BUILT_IN.get(params.kind, params.kind), Learner, "learner.kind")


class TorqueLearning(Learning):
    def remembers(self, params: LearnerParams) -> bool:
        return _learner(params).remembers

    def learn(self, given: Round) -> Learned:
        previous, memory, params, smoothing, seed, random = given
        learner = _learner(params)(previous, params, smoothing, seed)
        training = memory if learner.cross_validates else memory[~memory["held_out"]]
        fit = learner.fit(training)
        if not all(np.isfinite(array).all() for array in fit.arrays.values()):
            raise PdlError("training gave non-finite weights. Lower learner.learning_rate.")
        if not learner.cross_validates and memory["held_out"].any():
            fit.trials = [Trial(memory["held_out"].to_numpy(), dict(fit.arrays))]

        if params.caution is not None:
            fit.arrays |= _caution(previous, training, params.caution, random)
        calibration = calibrate(previous, fit, memory, params, smoothing)
        fit.arrays |= calibration.margin.arrays
        fit.report |= {"training_steps": int(training["group"].nunique()), **calibration.report}
        level = calibration.margin.level
        estimator: EstimatorRecord = {"kind": fit.kind, "band": params.band, "coverage": level}
        if fit.identified:
            estimator["identified"] = fit.identified
        return Learned(fit, estimator, calibration.trace)

    def unexplained(self, controller: Controller, dataset: pd.DataFrame) -> Unexplained | None:
        system, arrays = controller.system, controller.arrays
        if "parameters" not in arrays or system.model.nu < system.model.nq:
            return None
        motion = read_motion(dataset, system)
        errors = np.full((len(dataset), system.model.nq), np.nan)
        errors[motion.row] = torques(system.model, arrays, motion).error
        return Unexplained(errors, learned_model(system.model, arrays).theta.coulomb)

    def problems(
        self, controller: Controller, dataset: pd.DataFrame, smoothing: float
    ) -> list[str]:
        return torque_problems(controller, dataset, smoothing)

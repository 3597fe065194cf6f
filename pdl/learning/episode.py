"""One round of learning: from new data and the previous controller to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.coverage import per_unit
from pdl.evaluation.score import Trace
from pdl.exceptions import PdlError
from pdl.learning.base import Fit, Learner, Trial
from pdl.learning.calibration import MAX_ROOM_USED, calibrate
from pdl.learning.familiarity import map_data
from pdl.learning.memory import remember
from pdl.learning.screening import screen
from pdl.learning.servo.learner import learn_servos
from pdl.plugins import load_class
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack

_BUILT_IN = {
    "pdl": "pdl.learning.direct:DirectLearner",
    "structured": "pdl.learning.structured:StructuredLearner",
}


@dataclass
class Learned:
    """A fit, and the data to carry into the next round. `fit` is None if there was too little."""

    fit: Fit | None
    memory: pd.DataFrame
    estimator: EstimatorRecord
    """What the controller's document says of the fit."""
    trace: Trace | None = None
    """Torques or positions on held-out data, if the estimator predicts them."""


def _caution(
    previous: Controller, training: pd.DataFrame, distance: float, random: np.random.Generator
) -> dict[str, Array]:
    """The arrays that shrink the safe set by `distance` far from the training data."""
    system = previous.system
    caution = min(distance, MAX_ROOM_USED * system.room / 2) * per_unit(previous)
    return {**map_data(stack(training, system.state_columns), random), "caution": caution}


def _learn_servos(previous: Controller, memory: pd.DataFrame, params: LearnerParams) -> Learned:
    if (found := learn_servos(previous, memory, params)) is None:
        return Learned(None, memory, previous.document["estimator"])
    fit, estimator, trace = found
    estimator["screening"] = screen(previous.with_estimator(estimator, fit.arrays, []), memory)
    return Learned(fit, memory, estimator, trace)


def learn(
    previous: Controller,
    datasets: Sequence[pd.DataFrame],
    memory: pd.DataFrame | None,
    params: LearnerParams,
    smoothing: float,
    seed: int,
) -> Learned:
    """Fit an estimator, then calibrate its margin on data that it did not see."""
    params.check_command(previous.system.command)
    params, random = params.effective(), np.random.default_rng(seed)
    learner_class = load_class(_BUILT_IN.get(params.kind, params.kind), Learner, "learner.kind")
    learner = learner_class(previous, params, smoothing, seed)
    memory = memory if learner.remembers else None
    calibrated = params.coverage is not None
    memory = remember(memory, datasets, params.held_out, params.memory, random, calibrated)
    if memory.empty or memory["held_out"].all():
        return Learned(None, memory, previous.document["estimator"])
    if previous.system.command != "torque":
        return _learn_servos(previous, memory, params)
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
    estimator: EstimatorRecord = {
        "kind": fit.kind,
        "band": params.band,
        "coverage": calibration.margin.level,
    }
    if fit.identified:
        estimator["identified"] = fit.identified
    estimator["screening"] = screen(
        previous.with_estimator(estimator, fit.arrays, []), memory, smoothing
    )
    return Learned(fit, memory, estimator, calibration.trace)

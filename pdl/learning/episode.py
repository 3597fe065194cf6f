"""One round of learning: from new data and the previous controller to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdl.controller import Controller
from pdl.data.residuals import replay
from pdl.estimators.record import EstimatorRecord
from pdl.evaluation.bounds import per_unit
from pdl.exceptions import PdlError
from pdl.filtering.select import build_filter
from pdl.learning.base import Fit, Learner
from pdl.learning.calibrate import conformal_margin, map_data, step_scores
from pdl.learning.memory import remember
from pdl.learning.screening import screen
from pdl.plugins import load_class
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import stack

_BUILT_IN = {
    "pdl": "pdl.learning.direct:DirectLearner",
    "structured": "pdl.learning.structured:StructuredLearner",
}
_MAX_ROOM_USED = 0.5


@dataclass
class Learned:
    """A fit, and the data to carry into the next round. `fit` is None if there was too little."""

    fit: Fit | None
    memory: pd.DataFrame
    estimator: EstimatorRecord
    """What the controller's document says of the fit."""


def learn(
    previous: Controller,
    datasets: Sequence[pd.DataFrame],
    memory: pd.DataFrame | None,
    params: LearnerParams,
    smoothing: float,
    seed: int,
) -> Learned:
    """Fit an estimator, then calibrate its margin on steps that it never saw."""
    params, random = params.effective(), np.random.default_rng(seed)
    learner_class = load_class(_BUILT_IN.get(params.kind, params.kind), Learner, "learner.kind")
    learner = learner_class(previous, params, smoothing, seed)
    memory = memory if learner.remembers else None
    memory = remember(memory, datasets, params.held_out, params.memory, random)
    if memory.empty or memory["held_out"].all():
        return Learned(None, memory, previous.document["estimator"])
    training, held_out = memory[~memory["held_out"]], memory[memory["held_out"]]
    fit = learner.fit(training)
    if not all(np.isfinite(array).all() for array in fit.arrays.values()):
        raise PdlError("training gave non-finite weights. Lower learner.learning_rate.")

    system, unit = previous.system, per_unit(previous)
    most = _MAX_ROOM_USED * system.room * unit
    if params.caution is not None:
        states = stack(training, system.state_columns)
        caution = np.minimum(params.caution * unit, most / 2)
        fit.arrays |= {**map_data(states, random), "caution": caution}
    report: dict[str, Any] = {
        "training_steps": int(training["group"].nunique()),
        "held_out_steps": int(held_out["group"].nunique()),
    }
    if len(held_out):
        tick = build_filter(previous.with_estimator({"kind": fit.kind}, fit.arrays, []))
        replayed = replay(tick, held_out, smoothing)
        report["held_out_mae"] = float(np.abs(replayed.residual).mean())
        report["nominal_mae"] = float(np.abs(stack(held_out, system.columns("residual"))).mean())
        if params.coverage is not None:
            scores = step_scores(held_out, replayed, params.band)
            margin, level = conformal_margin(scores, params.coverage)
            margin = params.margin_factor * margin
            fit.arrays["margin"] = np.minimum(margin, most)
            report["margin"] = float(fit.arrays["margin"].max())
            report["coverage"] = level if (margin <= most).all() else None
    fit.report |= report
    estimator: EstimatorRecord = {
        "kind": fit.kind,
        "band": params.band,
        "coverage": report.get("coverage"),
    }
    problems = screen(previous.with_estimator(estimator, fit.arrays, []), memory)
    return Learned(fit, memory, {**estimator, "screening": problems})

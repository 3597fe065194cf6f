"""The response, and a margin for it from data that each fit did not see."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from pdl.arrays import Mask
from pdl.barriers.joints import position_unit
from pdl.data.servo import Stretch, read_stretches
from pdl.estimators.record import EstimatorRecord, ServoEstimate
from pdl.estimators.servo import KIND, Response
from pdl.evaluation.score import Trace
from pdl.evaluation.servo import Misses, find_misses, servo_figures
from pdl.learning.base import Fit
from pdl.learning.folds import make_folds
from pdl.learning.servo.response import ServoModel, fit_servos
from pdl.settings.sections.learner import LearnerParams
from pdl.systems.base import System

_SLOW_SECONDS = 0.5
"""A miss that lasts this long is taken to be there at rest too."""
_LEAST_ACTIVITY = 0.2
"""rad/s. Slower ticks say little of how the miss grows with speed."""
HARDER_MOTION = 1.5
"""× the calibrated growth. The filter brakes harder, and in more poses, than an episode shows."""


def _unseen_misses(
    stretches: Sequence[Stretch], memory: pd.DataFrame, whole: Response, share: float
) -> Misses | None:
    """Each tick's miss, by a fit that did not see it."""
    rows, groups = np.concatenate([s.rows for s in stretches]), memory["group"].to_numpy()
    parts = []
    for fold in make_folds(memory, share):
        if (judged := fold.judged[rows]).any() and (seen := ~fold.unseen[rows]).any():
            response, weights, _ = fit_servos(stretches, seen, whole)
            misses = Misses.joined(find_misses(s, response, weights, groups) for s in stretches)
            parts.append(Misses(*(values[judged] for values in misses)))
    return Misses.joined(parts) if parts else None


def _with_margin(
    system: System, model: ServoModel, misses: Misses, coverage: float, factor: float
) -> tuple[Response, float | None]:
    """The response with its errors, and their level: None if there are too few pieces for it."""
    window = max(round(_SLOW_SECONDS / system.description["period"]), 1)
    at_rest = np.sqrt(np.mean(uniform_filter1d(misses.fit, window, axis=0) ** 2, axis=0))
    if system.command == "position":
        at_rest = np.maximum(at_rest, model.response.dead_band)
    beyond = np.maximum(np.abs(misses.fit) - at_rest, 0)
    scores = misses.worst(beyond / np.maximum(misses.activity, _LEAST_ACTIVITY)[:, None])
    rank = math.ceil(coverage * (len(scores) + 1))
    growth = HARDER_MOTION * np.sort(scores, axis=0)[min(rank, len(scores)) - 1]
    growth[~model.determined] = growth.max()
    response = model.response._replace(
        error_at_rest=factor * at_rest, error_per_speed=factor * growth
    )
    return response, coverage if rank <= len(scores) else None


def _estimates(system: System, response: Response, determined: Mask) -> list[ServoEstimate]:
    return [
        ServoEstimate(
            joint=joint,
            unit=position_unit(system.model, joint),
            determined=bool(determined[index]),
            values={name: float(values[index]) for name, values in response._asdict().items()},
        )
        for index, joint in enumerate(system.model.joints)
    ]


def learn_servos(
    system: System, memory: pd.DataFrame, params: LearnerParams
) -> tuple[Fit, EstimatorRecord, Trace | None] | None:
    """The fit, its record and its held-out positions. None if no stretch is long enough."""
    if not (stretches := list(read_stretches(memory, system))):
        return None
    model = fit_servos(stretches, np.ones(sum(len(s.rows) for s in stretches), dtype=bool))
    misses = _unseen_misses(stretches, memory, model.response, params.held_out)
    response, level, trace = model.response, None, None
    fit = Fit(KIND, {"sag": model.weights}, {"training_steps": int(memory["group"].nunique())})
    if misses is not None:
        if params.coverage is not None:
            response, level = _with_margin(
                system, model, misses, params.coverage, params.margin_factor
            )
        fit.report |= servo_figures(system, misses, response, level)
        trace = misses.trace(system.description["period"])
    fit.arrays["response"] = np.array(response)
    estimates = _estimates(system, response, model.determined)
    return fit, {"kind": KIND, "coverage": level, "servos": estimates}, trace

"""The response, and a margin for it from data that each fit did not see."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from pdl.arrays import Array, Mask
from pdl.barriers.joints import position_unit
from pdl.controller import Controller
from pdl.estimators.record import ServoEstimate
from pdl.kinds.servo.learning.response import ServoModel, fit_servos
from pdl.kinds.servo.learning.screening import servo_problems
from pdl.kinds.servo.model import KIND, Response
from pdl.kinds.servo.scoring.misses import Misses, find_misses, servo_figures
from pdl.kinds.servo.stretches import Stretch, read_stretches, stored_model
from pdl.learning.base import Fit
from pdl.learning.contacts import Unexplained
from pdl.learning.folds import make_folds
from pdl.learning.strategy import Learned, Learning, Round
from pdl.systems.base import System

_SLOW_SECONDS = 0.5
"""A miss that lasts this long is taken to be there at rest too."""
_LEAST_ACTIVITY = 0.2
"""rad/s. Slower ticks say little of how the miss grows with speed."""
_APPROACH_SPEED = 0.5
"""rad/s."""
_SPLITS = 30
_ACCELERATION_STEP = 0.05
"""s of the differences that measure acceleration: long enough to rise above an encoder's steps."""
_HARDEST = 0.99
"""The quantile that stands for the data's hardest acceleration."""
_MOST_GENTLE = 3.0
_HARDER_MOTION = {"position": 1.5, "velocity": 1.0}
"""× the calibrated growth, as the filter meets more poses than an episode shows. A velocity servo's
model starts again from each measured position, and needs no more."""
_STANDING = 0.1
"""rad/s of the fastest joint."""
_MOVING_SHARES = (0.3, 0.95)
"""Least squares takes a contact for sag. So if the robot moves in a share of the ticks between
these, contacts are sought with a fit to those ticks alone."""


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


def _gentleness(controller: Controller, stretches: Sequence[Stretch]) -> float:
    """How many times harder the filter may accelerate than the data did. Misses grow with it."""
    allowed, step = np.array(controller.document["filter"]["acceleration"]), _ACCELERATION_STEP
    shares = []
    for stretch in stretches:
        t = stretch.t[stretch.t >= stretch.t[0] + step]
        bends = [path(t - step) - 2 * path(t) + path(t + step) for path in stretch.paths]
        shares.append(np.max(np.abs(bends).T / allowed, axis=1) / step**2)
    hardest = np.quantile(np.concatenate([[0.0], *shares]), _HARDEST)
    return float(1 / np.clip(hardest, 1 / _MOST_GENTLE, 1))


def _with_margin(
    system: System, model: ServoModel, misses: Misses, coverage: float, gentleness: float
) -> tuple[Response, float | None]:
    """The response with its errors, and their level: None if there are too few pieces for it."""
    window = max(round(_SLOW_SECONDS / system.description["period"]), 1)
    least = np.sqrt(np.mean(uniform_filter1d(misses.fit, window, axis=0) ** 2, axis=0))
    if system.command == "position":
        least = np.maximum(least, model.response.dead_band)
    pieces = len(np.unique(misses.piece))
    rank = math.ceil(coverage * (pieces + 1))
    sizes, activity = np.abs(misses.fit), np.maximum(misses.activity, _LEAST_ACTIVITY)[:, None]

    def growth_beyond(at_rest: Array) -> Array:
        scores = misses.worst(np.maximum(sizes - at_rest, 0) / activity)
        return np.sort(scores, axis=0)[min(rank, pieces) - 1]

    # Of the splits into the two terms that cover as much, the least at a slow approach is kept.
    splits = np.linspace(least, np.maximum(least, sizes.max(axis=0)), _SPLITS)
    growths = np.array([growth_beyond(at_rest) for at_rest in splits])
    best = (splits + _APPROACH_SPEED * growths).argmin(axis=0), np.arange(len(least))
    at_rest, growth = splits[best], gentleness * _HARDER_MOTION[system.command] * growths[best]
    # Gentle motion may put the whole miss down to rest, though harder motion would raise it too.
    growth += (gentleness - 1) * at_rest / activity.max()
    growth[~model.determined] = growth.max()
    response = model.response._replace(error_at_rest=at_rest, error_per_speed=growth)
    return response, coverage if rank <= pieces else None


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


class ServoLearning(Learning):
    def learn(self, given: Round) -> Learned | None:
        previous, memory, params, *_ = given
        system = previous.system
        if not (stretches := list(read_stretches(memory, system))):
            return None
        model = fit_servos(stretches, np.ones(sum(len(s.rows) for s in stretches), dtype=bool))
        misses = _unseen_misses(stretches, memory, model.response, params.held_out)
        response, level, trace = model.response, None, None
        fit = Fit(KIND, {"sag": model.weights}, {"training_steps": int(memory["group"].nunique())})
        if misses is not None:
            if params.coverage is not None:
                gentleness = _gentleness(previous, stretches)
                response, level = _with_margin(system, model, misses, params.coverage, gentleness)
                for errors in (response.error_at_rest, response.error_per_speed):
                    errors *= params.margin_factor
            fit.report = {**fit.report, **servo_figures(system, misses, response, level)}
            trace = misses.trace(system.description["period"])
        fit.arrays["response"] = np.array(response)
        estimates = _estimates(system, response, model.determined)
        return Learned(fit, {"kind": KIND, "coverage": level, "servos": estimates}, trace)

    def unexplained(self, controller: Controller, dataset: pd.DataFrame) -> Unexplained:
        response, weights = stored_model(controller)
        stretches = list(read_stretches(dataset, controller.system))
        speeds = np.vstack([np.gradient(s.q, s.period, axis=0) for s in stretches])
        moving = np.abs(speeds).max(axis=1) > _STANDING
        if _MOVING_SHARES[0] < moving.mean() < _MOVING_SHARES[1]:
            response, weights, _ = fit_servos(stretches, moving, response)
        errors = np.full((len(dataset), len(weights)), np.nan)
        for stretch in stretches:
            errors[stretch.rows] = stretch.misses(response, weights, stretch.horizon(response))
        return Unexplained(errors, response.dead_band)

    def problems(
        self, controller: Controller, dataset: pd.DataFrame, smoothing: float
    ) -> list[str]:
        return list(servo_problems(controller, dataset))

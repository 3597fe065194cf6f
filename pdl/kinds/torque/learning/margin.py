"""The calibrated margin: from errors on data that a fit did not see, to arrays and a level."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from pdl.arrays import Array
from pdl.controller import Controller
from pdl.data.strategy import Replay
from pdl.dynamics.model import Model
from pdl.kinds.torque.estimators.allowance import TorqueError
from pdl.kinds.torque.scoring.coverage import felt, near_scores
from pdl.kinds.torque.scoring.errors import Torques
from pdl.kinds.torque.scoring.motion import Motion

_LEAST_PIECES = 3
_LEAST_CONSTANT = 0.3
"""Of a joint's RMS error: the half-axis that it keeps at rest and unloaded."""


class Margin(NamedTuple):
    arrays: dict[str, Array]
    level: float | None
    """The coverage that the evidence supports, if any."""


class Unseen(NamedTuple):
    """A motion, what a fit that had not seen it made of it, and each row's piece."""

    motion: Motion
    model: Model
    torques: Torques
    piece: np.ndarray


def conformal_margin(scores: Array, coverage: float) -> tuple[Array, float]:
    """A bound on each column of scores, and the coverage that it carries.

    The k-th smallest of n exchangeable scores bounds a fresh one with probability k / (n + 1).
    With too few pieces for `coverage`, this gives the largest score and the lower level.
    """
    count = len(scores)
    order = min(math.ceil((count + 1) * coverage - 1e-9), count)
    return np.sort(scores, axis=0)[order - 1], min(coverage, order / (count + 1))


def constant_margin(data: pd.DataFrame, replayed: Replay, band: float, coverage: float) -> Margin:
    """For an estimator of δ itself: a constant for each barrier, from pieces that came near it."""
    margins, levels = [], []
    for scores in near_scores(data, replayed, band).T:
        known = scores[np.isfinite(scores)]
        margin, level = conformal_margin(known, coverage) if len(known) else (np.zeros(()), 0.0)
        margins.append(margin)
        levels.append(level)
    return Margin({"margin": np.array(margins)}, min(levels) or None)


def _shape(errors: Array, dq: Array, load: Array) -> TorqueError:
    """How each joint's squared error grows with its speed and its load."""
    columns = []
    for error, speed, carried in zip(errors.T, dq.T, load.T, strict=True):
        causes = np.column_stack([np.ones(len(error)), speed**2, carried**2])
        squares = nnls(causes, error**2)[0]
        squares[0] = max(squares[0], _LEAST_CONSTANT**2 * np.mean(error**2), 1e-18)
        columns.append(np.sqrt(squares))
    return TorqueError(*np.array(columns).T)


def _felt_error(controller: Controller, part: Unseen) -> Array:
    """The error in torque, plus the torque that would move h_e as q̇'s own error does."""
    motion, alpha_e = part.motion, controller.document["filter"]["alpha_e"]
    momenta = [part.model.mass_matrix(q) @ v for q, v in zip(motion.q, motion.creep, strict=True)]
    errors = part.torques.error + alpha_e * np.array(momenta)
    return felt(controller, errors, motion.t, motion.stretch)


def torque_margin(controller: Controller, unseen: Sequence[Unseen], coverage: float) -> Margin:
    """The ellipsoid of torques that holds a whole piece's error with probability `coverage`.

    No barrier comes into it, so a log that kept clear of the barriers calibrates it as well.
    """
    piece = np.concatenate([part.piece for part in unseen] or [np.zeros(0)])
    if len(set(piece)) < _LEAST_PIECES:
        return Margin({}, None)
    errors = np.vstack([_felt_error(controller, part) for part in unseen])
    dq, load = np.vstack([u.motion.dq for u in unseen]), np.vstack([u.torques.load for u in unseen])
    shape = _shape(errors, dq, load)
    squares = pd.DataFrame(errors**2 / shape.squared_axes(dq, load))
    # A joint whose errors come in spikes needs a longer axis than its RMS says.
    peaks = squares.groupby(piece).max().mean().to_numpy() + 1e-18
    scores = (squares / peaks).sum(axis=1).groupby(piece).max().to_numpy()
    size, level = conformal_margin(scores, coverage)
    return Margin({"torque_error": np.array(shape) * np.sqrt(size * peaks)}, level)

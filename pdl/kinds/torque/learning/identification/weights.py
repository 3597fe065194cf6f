"""How much each window's equation is worth."""

import numpy as np

from pdl.arrays import MAD_TO_SPREAD, Array
from pdl.kinds.torque.learning.identification.equations import Equations

_FINEST = 0.002
"""Of a joint's usual torque. No model of a real joint is trusted to do better."""
_OUTLIER = 3.0
"""Spreads of error at which a window's weight is halved."""
_MOST_INDEPENDENT = 200
"""What is wrong with the model does not average out, however long the log."""
_MOST_CORRELATION = 0.95


def _independent_share(errors: Array) -> Array:
    """For each joint, the share of its windows that are independent, were its errors AR(1)."""
    centred = errors - errors.mean(axis=0)
    correlation = (centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-300)
    correlation = correlation.clip(0, _MOST_CORRELATION)
    return np.minimum((1 - correlation) / (1 + correlation), _MOST_INDEPENDENT / len(errors))


def weigh(equations: Equations, errors: Array, dry: Array) -> Array:
    """Windows × joints: one over the spread of the error, less for outliers and repetition.

    `dry` is the friction that a joint has when it slides; at rest it has any part of that.
    """
    usual = np.sqrt(np.mean(equations.torque**2, axis=0))
    floor = _FINEST * np.where(usual > 0, usual, usual.max()) + 1e-9
    # The spread is that of the windows in which a joint moves, if it ever does.
    moving = equations.sticking <= np.maximum(equations.sticking.min(axis=0) + 0.1, 0.1)
    spread = MAD_TO_SPREAD * np.nanmedian(np.where(moving, np.abs(errors), np.nan), axis=0)
    spread = np.hypot(np.hypot(spread, floor), dry * equations.sticking)
    scaled = errors / spread
    # A slipping foot or a collision breaks the model in every joint at once.
    trust = 1 / np.hypot(1, np.abs(scaled).max(axis=1, keepdims=True) / _OUTLIER)
    return trust * np.sqrt(_independent_share(scaled * trust)) / spread

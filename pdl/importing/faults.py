"""Find the samples that no robot produced. Each function gives a mask over the rows."""

import numpy as np
from scipy.ndimage import median_filter

from pdl.arrays import Array, Mask

_NEIGHBOURS = 7
"""A median over this many samples ignores up to three outliers in a row."""
_STRAY_PERIODS = 50
_LEAST_JUMP = 0.01  # rad or m; far above any encoder's noise
_JUMP_STEPS = 5
_SPIKE_SPANS = 3


def _median(values: Array, size: int = _NEIGHBOURS) -> Array:
    return median_filter(values, size, mode="mirror") if len(values) > size else values


def stray_times(t: Array) -> Mask:
    """Stamps that are not finite, or are far from their neighbours'."""
    stray = ~np.isfinite(t)
    intervals = np.diff(finite := t[~stray])
    if (intervals < 0).any() or (len(intervals) and intervals.max() > 1):
        usual = np.quantile(np.abs(intervals), 0.9, method="lower")
        stray[~stray] = np.abs(finite - _median(finite)) > _STRAY_PERIODS * usual
    return stray


def out_of_turn(t: Array, latest: float) -> Mask:
    """Stamps that are no later than `latest`, or than one before them."""
    return t <= np.maximum.accumulate(np.append(latest, t))[:-1]


def jumps(positions: Array, possible: float) -> Mask:
    """Positions that leave the path, by much more than it moves in a sample, and come back.

    The joint itself could do that by as much as `possible`.
    """
    least = max(_LEAST_JUMP, possible)
    steps = np.abs(np.diff(positions, prepend=positions[:1]))
    if not (steps > least).any():
        return np.zeros(len(positions), dtype=bool)
    usual = _median(steps, 2 * _NEIGHBOURS + 1)
    side = _NEIGHBOURS // 2
    usual[:side] *= side  # at either end the neighbours all lie to one side
    usual[-side:] *= side
    return np.abs(positions - _median(positions)) > least + _JUMP_STEPS * usual


def spikes(values: Array, least: float) -> Mask:
    """Brief values far beyond all else that a signal does, and by more than `least`.

    Smaller jumps are normal for torques and velocities, under a filter or at an impact. The last
    row is never marked, because a runner's log ends with a torque of zero.
    """
    found = np.zeros(len(values), dtype=bool)
    if (np.abs(np.diff(values)) > least).any():
        steady = _median(values)
        found[:-1] = (np.abs(values - steady) > least + _SPIKE_SPANS * np.ptp(steady))[:-1]
    return found

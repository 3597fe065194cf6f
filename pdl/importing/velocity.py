"""Velocities for a recording that has only positions."""

import numpy as np
from scipy.signal import savgol_filter

from pdl.arrays import Array
from pdl.data.smoothing import Smoother

_STRAIGHT = 0.06  # s over which a parabola follows a robot's motion; longer needs a quartic


def derive(t: Array, positions: Array, period: float, smoothing: float) -> Array:
    """The rate of one unbroken stretch, or NaN if it is too short.

    A polynomial is fitted around each sample, so the result has no lag, and the encoder's steps
    are averaged over `smoothing` seconds however fast the log is.
    """
    even = np.linspace(t[0], t[-1], max(round((t[-1] - t[0]) / period), 1) + 1)
    window = Smoother(period, smoothing).window
    if len(even) < window:
        return np.full(len(t), np.nan)
    order = 2 if window * period <= _STRAIGHT else 4
    resampled = np.interp(even, t, positions)
    rate = savgol_filter(resampled, window, order, deriv=1, delta=even[1] - even[0])
    return np.interp(t, even, rate)

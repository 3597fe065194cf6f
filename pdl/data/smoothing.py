"""Differentiate noisy samples."""

import numpy as np
from scipy.signal import savgol_filter

from pdl.arrays import Array


class Smoother:
    """A Savitzky–Golay differentiator for one evenly sampled segment."""

    def __init__(self, period: float, seconds: float) -> None:
        self.period, self.window = period, max(5, round(seconds / period) // 2 * 2 + 1)

    def rate(self, values: Array) -> Array:
        """The smoothed time derivative."""
        return savgol_filter(values, self.window, 2, deriv=1, delta=self.period, axis=0)

    def held(self, values: Array) -> Array:
        """Values held between samples, smoothed just as `rate` smooths a derivative."""
        return self.rate((np.cumsum(values, axis=0) - values) * self.period)

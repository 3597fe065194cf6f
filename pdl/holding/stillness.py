"""Whether a robot stands still, by its positions: some drivers report no true speeds."""

import numpy as np

from pdl.arrays import Array

REST_SPEED = 0.05
"""rad/s or m/s. A slower joint counts as being at rest."""
LEAST_MOTION = 0.002
"""rad or m. A smaller change of position may be an encoder's noise."""


class Stillness:
    """For how many `seconds` the robot has stayed near one pose."""

    def __init__(self, q: Array) -> None:
        self._pose, self.seconds = q.copy(), 0.0

    def add(self, q: Array, elapsed: float, tolerance: float | Array) -> None:
        """The pose, `elapsed` s after the last."""
        if (np.abs(q - self._pose) > tolerance).any():
            self._pose, self.seconds = q.copy(), 0.0
        else:
            self.seconds += elapsed

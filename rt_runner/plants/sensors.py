"""What separates a simulated robot's true state from what its controller sees."""

import math

import numpy as np

from pdl.arrays import Array
from rt_runner.plants.base import PlantSetup


class Sensors:
    """Quantised encoders, and noisy and filtered velocities."""

    def __init__(self, setup: PlantSetup) -> None:
        self._params, self._random = setup.params, np.random.default_rng(setup.seed)
        lag = setup.params.velocity_filter
        self._memory = math.exp(-setup.period / lag) if lag else 0.0
        self._velocity: Array | None = None

    def sense(self, position: Array, velocity: Array) -> tuple[Array, Array]:
        """This tick's measurements."""
        if quantum := self._params.encoder_step:
            position = np.round(position / quantum) * quantum
        if noise := self._params.velocity_noise:
            velocity = velocity + noise * self._random.standard_normal(len(velocity))
        if self._memory and self._velocity is not None:
            velocity = velocity + self._memory * (self._velocity - velocity)
        self._velocity = velocity
        return position, velocity

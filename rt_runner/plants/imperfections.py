"""What separates a simulated robot's true state from what its controller sees."""

import math
from collections import deque

import numpy as np

from pdl.arrays import Array
from rt_runner.plants.base import PlantSetup


class Imperfections:
    """Quantised encoders, noisy and filtered velocities, and delayed commands."""

    def __init__(self, setup: PlantSetup) -> None:
        self._params, self._random = setup.params, np.random.default_rng(setup.seed)
        lag = setup.params.velocity_filter
        self._memory = math.exp(-setup.period / lag) if lag else 0.0
        self._velocity: Array | None = None
        ticks = math.ceil(setup.params.delay / setup.period - 1e-9)
        self._commands: deque[Array] = deque([np.zeros(setup.system.model.nu)] * ticks)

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

    def delay(self, command: Array) -> Array:
        """The command that reaches the motors during this tick."""
        self._commands.append(command.copy())
        return self._commands.popleft()

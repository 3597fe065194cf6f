"""The paper's hybrid model on Pinocchio: a stance foot that cannot move, and plastic impacts."""

import numpy as np
from scipy.optimize import brentq

from pdl.arrays import Array
from pdl.biped.impact import impact
from pdl.biped.legs import TO_STANCE
from pdl.biped.links import pinned_model
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.biped import MIN_STEP_SHARE, SimulatedBiped

_FROM_STANCE = [np.linalg.inv(matrix) for matrix in TO_STANCE]


class PinnedBiped(SimulatedBiped):
    """A cross-check of MuJoCo. It hides slips and lift-off, so do not judge a gait by it alone."""

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        params, self._models = setup.params, []
        for stance in range(2):
            model = pinned_model(self.links, params.rotor_inertia, stance)
            self._models.append(
                model.with_friction(params.viscous_friction, params.coulomb_friction)
            )

    def place(self, q: Array, dq: Array) -> None:
        self._x, self._foot = np.concatenate([q, dq]), 0.0

    def _integrate(self, stance: int, torques: Array, duration: float) -> Array:
        """One Runge–Kutta step from the present state."""
        model = self._models[stance]
        force = model.input_matrix @ (torques[::-1] if stance else torques)

        def rate(x: Array) -> Array:
            acceleration = np.linalg.solve(
                model.mass_matrix(x[:5]), force - model.bias(x[:5], x[5:])
            )
            return np.concatenate([x[5:], acceleration])

        first = rate(self._x)
        second = rate(self._x + duration / 2 * first)
        third = rate(self._x + duration / 2 * second)
        fourth = rate(self._x + duration * third)
        return self._x + duration / 6 * (first + 2 * second + 2 * third + fourth)

    def advance(self, torques: Array) -> bool:
        stance, period = self.step % 2, self.setup.period
        model = self._models[stance]

        def foot(x: Array) -> Array:
            return model.point(self.biped.foot, x[:5], x[5:])[0]

        after = self._integrate(stance, torques, period)
        x, _, z = foot(after)
        if z > 0 or x <= MIN_STEP_SHARE * self.biped.step_length:
            self._x = after
            return False
        touchdown = 0.0
        if foot(self._x)[2] > 0:
            touchdown = brentq(lambda t: foot(self._integrate(stance, torques, t))[2], 0, period)
        before = self._integrate(stance, torques, touchdown)
        self._foot += float(foot(before)[0])
        self._x = np.concatenate(impact(model, before[:5], before[5:]))
        self._x = self._integrate(1 - stance, torques, period - touchdown)
        return True

    def state(self) -> tuple[Array, Array, float, float]:
        matrix = _FROM_STANCE[self.step % 2]
        return matrix @ self._x[:5], matrix @ self._x[5:], self._foot, 0.0

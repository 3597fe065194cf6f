"""The paper's hybrid model on Pinocchio: a stance foot that cannot move, and plastic impacts."""

import numpy as np
from scipy.optimize import brentq

from pdl.arrays import Array
from pdl.biped.impact import impact
from pdl.biped.legs import TO_STANCE
from pdl.biped.links import pinned_model
from pdl.dynamics.model import FRICTION_SPEED, Model
from pdl.settings.sections.plant import PlantParams
from rt_runner.plants.base import PlantSetup
from rt_runner.plants.biped import MIN_STEP_SHARE, SimulatedBiped
from rt_runner.plants.divergence import SimulationDiverged

_FROM_STANCE = [np.linalg.inv(matrix) for matrix in TO_STANCE]
_MOTOR_ORDER = (slice(None), slice(None, None, -1))
"""For left, then right stance: between the motors from left to right and the order of u."""
_DIVERGED = 1e10
"""No angle or speed of a sound simulation comes near this. It is MuJoCo's own bound."""


class PinnedBiped(SimulatedBiped):
    """A cross-check of MuJoCo. It hides slips and lift-off, so do not judge a gait by it alone."""

    def __init__(self, setup: PlantSetup) -> None:
        super().__init__(setup)
        self._models = [self._by_stance(params) for params in self.drivetrain.loads]
        self._more_friction: Array | None = None
        """Dry friction beyond the models' own, from left to right."""

    def _by_stance(self, params: PlantParams) -> list[Model]:
        links = self.biped.true_links(params)
        models = [pinned_model(links, params.rotor_inertia, stance) for stance in range(2)]
        return [m.with_friction(params.viscous_friction, params.coulomb_friction) for m in models]

    def place(self, q: Array, dq: Array) -> None:
        self._x, self._foot = np.concatenate([q, dq]), 0.0

    def _integrate(self, stance: int, torques: Array, duration: float) -> Array:
        """One Runge–Kutta step from the present state."""
        model = self._models[self.drivetrain.load][stance]
        order = _MOTOR_ORDER[stance]
        drive = model.input_matrix @ torques[order]

        def rate(x: Array) -> Array:
            force = drive - model.bias(x[:5], x[5:])
            if self._more_friction is not None:
                force[1:] -= self._more_friction[order] * np.tanh(x[6:] / FRICTION_SPEED)
            return np.concatenate([x[5:], np.linalg.solve(model.mass_matrix(x[:5]), force)])

        first = rate(self._x)
        second = rate(self._x + duration / 2 * first)
        third = rate(self._x + duration / 2 * second)
        fourth = rate(self._x + duration * third)
        after = self._x + duration / 6 * (first + 2 * second + 2 * third + fourth)
        if not after @ after < _DIVERGED**2:
            raise SimulationDiverged(self.drivetrain.time)
        return after

    def advance(self, torques: Array) -> bool:
        drivetrain, stance = self.drivetrain, self.step % 2
        if drivetrain.gears is None:
            if drivetrain.friction_varies:
                friction = drivetrain.dry_friction(torques, self._x[6:][_MOTOR_ORDER[stance]])
                self._more_friction = friction - self.setup.params.coulomb_friction
            return self._move(stance, torques, self.setup.period)
        friction = drivetrain.dry_friction(torques, drivetrain.gears.speed)
        for _ in range(drivetrain.substeps):
            order = _MOTOR_ORDER[stance]
            angle, speed = self._x[1:5][order], self._x[6:][order]
            # A spring's force that is held over a step adds energy, unless it is the midpoint's.
            midpoint = angle + speed * drivetrain.timestep / 2
            passed = drivetrain.gears.step(torques, friction, midpoint, speed)
            if self._move(stance, passed, drivetrain.timestep):
                stance = 1 - stance
        return stance != self.step % 2

    def _move(self, stance: int, torques: Array, period: float) -> bool:
        """Hold these joint torques for a while. True if the swing foot landed."""
        model = self._models[self.drivetrain.load][stance]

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

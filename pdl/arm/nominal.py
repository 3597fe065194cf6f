"""The built-in nominal controller of a fixed-base robot."""

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.systems.nominal import NominalController


def default_gains(
    model: Model, home: Array, torque_limit: Array, period: float
) -> tuple[Array, Array]:
    """Full torque at half a radian of error, critically damped, and stable on a light wrist."""
    motors, mass = model.input_matrix, model.mass_matrix(home)
    heaviest = np.diag(motors.T @ mass @ motors)
    lightest = 1 / np.diag(motors.T @ np.linalg.inv(mass) @ motors)
    kp = np.minimum(torque_limit / 0.5, 0.02 * lightest / period**2)
    return kp, np.minimum(2 * np.sqrt(kp * heaviest), 0.3 * lightest / period)


class WaypointTracker(NominalController):
    """u = Bᵀ G(q) + K_P (q_d − q) + K_D (q̇_d − q̇), with minimum-jerk moves between waypoints."""

    def __init__(
        self, model: Model, waypoints: Array, seconds: float, kp: Array, kd: Array
    ) -> None:
        super().__init__(model)
        self._waypoints, self._seconds, self._kp, self._kd = waypoints, seconds, kp, kd

    def reference(self, t: float) -> tuple[Array, Array]:
        """q_d and q̇_d."""
        move = min(int(t / self._seconds), len(self._waypoints) - 2)
        s = min(t / self._seconds - move, 1.0)
        start, change = self._waypoints[move], self._waypoints[move + 1] - self._waypoints[move]
        progress, speed = s**3 * (10 - 15 * s + 6 * s**2), 30 * (s * (1 - s)) ** 2 / self._seconds
        return start + progress * change, speed * change

    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        (position, velocity), motors = self.reference(t), self.model.input_matrix
        feedback = self._kp * ((position - q) @ motors) + self._kd * ((velocity - dq) @ motors)
        return self.model.gravity(q) @ motors + feedback

"""The built-in nominal controller of a fixed-base robot."""

from collections.abc import Callable, Iterable

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.systems.nominal import NominalController

FULL_TORQUE_ERROR = 0.5
"""rad of error at which the default gains ask for the torque limit."""
# The most that a joint of inertia I may have at a period T, with room for a tick or two of delay.
_STIFFEST = 0.02  # K_P T² / I
_MOST_DAMPED = 0.3  # K_D T / I
_IN_PASSING = 2.0
"""How far those two may be exceeded at a motion's lightest pose."""
VELOCITY_GAIN = 3.0
"""1/s: the default K_P of velocity commands. It is stable behind a lag of half a second."""

Reference = Callable[[float], Array | tuple[Array, Array]]
"""q_d and q̇_d at a time, and perhaps more."""


def default_gains(
    model: Model, home: Array, torque_limit: Array, period: float, visited: Iterable[Array] = ()
) -> tuple[Array, Array]:
    """Full torque at half a radian of error, critically damped, and stable on a light wrist.

    They are stable at the `visited` poses too: a waist is far lighter when the arm points up.
    """
    motors = model.input_matrix

    def free_inertia(q: Array) -> Array:
        """What each motor feels while the other joints give way."""
        return 1 / np.diag(motors.T @ np.linalg.inv(model.mass_matrix(q)) @ motors)

    heaviest = np.diag(motors.T @ model.mass_matrix(home) @ motors)
    passing = [_IN_PASSING * free_inertia(q) for q in visited]
    lightest = np.min([free_inertia(home), *passing], axis=0)
    kp = np.minimum(torque_limit / FULL_TORQUE_ERROR, _STIFFEST * lightest / period**2)
    return kp, np.minimum(2 * np.sqrt(kp * heaviest), _MOST_DAMPED * lightest / period)


def along_waypoints(waypoints: Array, seconds: float, t: float) -> tuple[Array, Array]:
    """q_d and q̇_d of minimum-jerk moves that take `seconds` each."""
    move = min(int(t / seconds), len(waypoints) - 2)
    s = min(t / seconds - move, 1.0)
    start, change = waypoints[move], waypoints[move + 1] - waypoints[move]
    progress, speed = s**3 * (10 - 15 * s + 6 * s**2), 30 * (s * (1 - s)) ** 2 / seconds
    return start + progress * change, speed * change


class TargetTracker(NominalController):
    """For a robot with servos: the position q_d, or the velocity q̇_d + K_P (q_d − q)."""

    def __init__(self, model: Model, reference: Reference, kp: Array | None) -> None:
        super().__init__(model)
        self.reference, self._kp = reference, kp

    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        position, velocity = self.reference(t)[:2]
        return position if self._kp is None else velocity + self._kp * (position - q)


class Compensated(NominalController):
    """Another controller's torque, less what the robot adds itself."""

    def __init__(self, whole: NominalController, added: Callable[[Array], Array]) -> None:
        super().__init__(whole.model)
        self._whole, self._added = whole, added

    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        return self._whole(t, q, dq) - self._added(q)


class WaypointTracker(NominalController):
    """u = Bᵀ G(q) + K_P (q_d − q) + K_D (q̇_d − q̇), with minimum-jerk moves between waypoints."""

    def __init__(
        self, model: Model, waypoints: Array, seconds: float, kp: Array, kd: Array
    ) -> None:
        super().__init__(model)
        self._waypoints, self._seconds, self._kp, self._kd = waypoints, seconds, kp, kd

    def reference(self, t: float) -> tuple[Array, Array]:
        """q_d and q̇_d."""
        return along_waypoints(self._waypoints, self._seconds, t)

    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        (position, velocity), motors = self.reference(t), self.model.input_matrix
        feedback = self._kp * ((position - q) @ motors) + self._kd * ((velocity - dq) @ motors)
        return self.model.gravity(q) @ motors + feedback

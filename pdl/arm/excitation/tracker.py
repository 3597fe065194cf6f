"""The nominal controller that follows an identification motion."""

from collections.abc import Sequence

import numpy as np

from pdl.arm.excitation.tones import Passage, Tones, along_passages
from pdl.arm.nominal import FULL_TORQUE_ERROR
from pdl.arrays import Array
from pdl.systems.base import System
from pdl.systems.nominal import NominalController

_SOFT = 0.5
"""A joint with less than this share of the usual stiffness gets its friction fed forward."""
_MOST_FRICTION = 0.1
"""Of the torque limit, for each of the two terms. It bounds what winds up at a held joint."""
_ERROR_RATE = 2.0
"""1/s: λ."""
_REVERSAL = 0.15
"""The share of its top speed over which a joint's Coulomb term changes sign."""
_LONGEST_TICK = 0.05
"""s. A longer gap between calls adapts no more than this."""


class ExcitationTracker(NominalController):
    """u = D q̈_d + bias(q, q̇_d) + K_P e + K_D ė + φ · f, with e = q_d − q.

    A sampled loop allows a very light joint so little stiffness that friction would hold it still.
    At such a joint f, the Coulomb and viscous friction along φ = (sign q̇_d, q̇_d), adapts by
    Slotine and Li's law, ḟ = K_P φ (ė + λ e). Elsewhere f is zero.
    """

    def __init__(
        self,
        system: System,
        start: Array,
        passages: Sequence[Passage],
        seconds: float,
        gains: tuple[Array, Array],
    ) -> None:
        super().__init__(system.model)
        self._start, (self._kp, self._kd) = start, gains
        self._passages = [Tones.of(passage, seconds) for passage in passages]
        times = np.linspace(0, seconds, 100)
        speeds = np.vstack([tones.at(start, times)[1] for tones in self._passages])
        self._top_speed = np.abs(speeds).max(axis=0)
        soft = self._kp < _SOFT * system.torque_limit / FULL_TORQUE_ERROR
        self._most = _MOST_FRICTION * system.torque_limit * soft
        self._friction, self._latest = np.zeros((2, self.model.nq)), 0.0

    def reference(self, t: float) -> Array:
        """q_d, q̇_d and q̈_d."""
        return along_passages(self._passages, self._start, t)

    def _adapt(self, t: float, speed: Array, error: Array) -> Array:
        """φ · f, after a step of the law."""
        step, self._latest = min(max(t - self._latest, 0.0), _LONGEST_TICK), t
        share = speed / self._top_speed
        shapes = np.array([np.tanh(share / _REVERSAL), share])
        self._friction = np.clip(self._friction + step * self._kp * shapes * error, 0, self._most)
        return (shapes * self._friction).sum(axis=0)

    def __call__(self, t: float, q: Array, dq: Array) -> Array:
        position, speed, acceleration = self.reference(t)
        error, error_rate = position - q, speed - dq
        u = self.model.mass_matrix(q) @ acceleration + self.model.bias(q, speed)
        if self._most.any():
            u += self._adapt(t, speed, error_rate + _ERROR_RATE * error)
        return u + self._kp * error + self._kd * error_rate

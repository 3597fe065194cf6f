"""The paper's two stepping-stone barriers."""

import math
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import PositionBarrier, RowLabel
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import SymbolicModel, constant

_SIDES = np.array([-1.0, 1.0])
_MAX_EXPONENT = 60.0  # R has long since levelled out; this only prevents overflow


class SteppingStone(PositionBarrier):
    """h₁ = R(τ) − (O_x − F_x) and h₂ = R(τ) + (O_x − F_x), in metres, with

        R(τ) = (a r − 1) / (1 + a r (e^(−m (τ − 1)) − 1)) + 1 + r.

    F_x is the swing foot's position and O_x, the context, the stone's centre, both from the
    stance foot. R(1) = (1 + a) r is half the stone's width. τ is not clamped.
    """

    def __init__(
        self, model: Model, phase_gradient: Array, phase_offset: float, r: float, m: float, a: float
    ) -> None:
        super().__init__(model)
        self._foot = model.frame_id("swing_foot")
        self._gradient, self._offset = phase_gradient, phase_offset
        self._r, self._m, self._ar = r, m, a * r

    def row_labels(self) -> list[RowLabel]:
        return [RowLabel("stone near edge", "m"), RowLabel("stone far edge", "m")]

    def half_width(self, phase: float) -> tuple[float, float, float]:
        """R, R′ and R″."""
        decay = self._ar * math.exp(min(-self._m * (phase - 1), _MAX_EXPONENT))
        denominator = 1 - self._ar + decay
        slope = (self._ar - 1) * self._m * decay / denominator**2
        bend = slope * self._m * (2 * decay / denominator - 1)
        return (self._ar - 1) / denominator + 1 + self._r, slope, bend

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        foot, jacobian, acceleration = self.model.point(self._foot, q, dq)
        width, slope, bend = self.half_width(float(self._gradient @ q) + self._offset)
        return (
            width + _SIDES * (context[0] - foot[0]),
            slope * self._gradient - _SIDES[:, None] * jacobian[0],
            bend * (self._gradient @ dq) ** 2 - _SIDES * acceleration[0],
        )

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        phase = ca.dot(constant(self._gradient), q) + self._offset
        decay = self._ar * ca.exp(ca.fmin(-self._m * (phase - 1), _MAX_EXPONENT))
        width = (self._ar - 1) / (1 - self._ar + decay) + 1 + self._r
        error = context[0] - SymbolicModel(self.model).point(self._foot, q)[0]
        return ca.vertcat(width - error, width + error)

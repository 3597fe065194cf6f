"""Barriers on joint positions and speeds."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import PositionBarrier, VelocityBarrier
from pdl.dynamics.model import Model


def _both_signs(model: Model, joints: Sequence[str]) -> Array:
    selection = np.eye(model.nq)[[model.joints.index(name) for name in joints]]
    return np.vstack([selection, -selection])


class JointLimits(PositionBarrier):
    """h = [q − lower; upper − q] for the chosen joints, in rad or m."""

    def __init__(self, model: Model, joints: Sequence[str], lower: Array, upper: Array) -> None:
        super().__init__(model)
        self._rows, self._offset = _both_signs(model, joints), np.concatenate([-lower, upper])

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        return self._rows @ q + self._offset, self._rows, np.zeros(len(self._offset))

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        return ca.SX(self._rows) @ q + self._offset


class JointSpeeds(VelocityBarrier):
    """h = [limit + q̇; limit − q̇] for the chosen joints, in rad/s or m/s."""

    def __init__(self, model: Model, joints: Sequence[str], limit: Array) -> None:
        super().__init__(model)
        self._rows, self._offset = _both_signs(model, joints), np.tile(limit, 2)

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        return self._rows @ dq + self._offset, np.zeros_like(self._rows), self._rows

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        return ca.SX(self._rows) @ dq + self._offset

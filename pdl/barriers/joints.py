"""Barriers on joint positions and speeds."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import PositionBarrier, RowLabel, VelocityBarrier
from pdl.dynamics.model import Model


def _both_signs(model: Model, joints: Sequence[str]) -> Array:
    selection = np.eye(model.nq)[[model.joints.index(name) for name in joints]]
    return np.vstack([selection, -selection])


def _labels(model: Model, joints: Sequence[str], kind: str, per: str) -> list[RowLabel]:
    """The labels of `_both_signs`'s rows."""
    return [
        RowLabel(f"{kind} {name} {side}", position_unit(model, name) + per)
        for side in ("lower", "upper")
        for name in joints
    ]


def position_unit(model: Model, joint: str) -> str:
    """`m` for a joint that slides, and `rad` for one that turns."""
    kind = model.pinocchio.joints[model.pinocchio.getJointId(joint)].shortname()
    return "m" if kind.startswith("JointModelP") else "rad"


class JointLimits(PositionBarrier):
    """h = [q − lower; upper − q] for the chosen joints, in rad or m.

    `clearance` is how far each row lies inside the joint's own limit, where a robot may rest.
    """

    def __init__(
        self,
        model: Model,
        joints: Sequence[str],
        lower: Array,
        upper: Array,
        clearance: Array | float = 0.0,
    ) -> None:
        super().__init__(model)
        self.rest_depth = clearance
        self.rows, self.offset = _both_signs(model, joints), np.concatenate([-lower, upper])
        self._joints = joints

    def row_labels(self) -> list[RowLabel]:
        return _labels(self.model, self._joints, "joint_limits", "")

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        return self.rows @ q + self.offset, self.rows, np.zeros(len(self.offset))

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        return ca.SX(self.rows) @ q + self.offset


class JointSpeeds(VelocityBarrier):
    """h = [limit + q̇; limit − q̇] for the chosen joints, in rad/s or m/s."""

    def __init__(self, model: Model, joints: Sequence[str], limit: Array) -> None:
        super().__init__(model)
        self.rows, self.offset = _both_signs(model, joints), np.tile(limit, 2)
        self._joints = joints

    def row_labels(self) -> list[RowLabel]:
        return _labels(self.model, self._joints, "joint_speeds", "/s")

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        return self.rows @ dq + self.offset, np.zeros_like(self.rows), self.rows

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        return ca.SX(self.rows) @ dq + self.offset

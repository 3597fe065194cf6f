"""Barriers that keep a frame's origin on one side of a shape. h is a distance in metres."""

from abc import abstractmethod
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import PositionBarrier, RowLabel
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import SymbolicModel

_TINY = 1e-18  # keeps a distance differentiable where it is zero


class FrameBarrier(PositionBarrier):
    """h(q) = φ(p(q)), where p is the frame's position and φ a signed distance."""

    kind: ClassVar[str] = "frame"
    """The shape's name in params.yaml."""

    def __init__(self, model: Model, frame: str) -> None:
        super().__init__(model)
        self.frame = model.frame_id(frame)
        self._name = f"{self.kind} {frame}"

    def row_labels(self) -> list[RowLabel]:
        return [RowLabel(self._name, "m")]

    @abstractmethod
    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        """φ (k), ∂φ/∂p (k × 3) and vᵀ (∂²φ/∂p²) v (k)."""

    @abstractmethod
    def symbolic_distance(self, point: Any) -> Any:
        """φ as a CasADi column."""

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        point, jacobian, acceleration = self.model.point(self.frame, q, dq)
        h, gradient, curvature = self.distance(point, jacobian @ dq)
        return h, gradient @ jacobian, curvature + gradient @ acceleration

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        return self.symbolic_distance(SymbolicModel(self.model).point(self.frame, q))


class HalfSpaces(FrameBarrier):
    """φ = n · (p − point) for each plane, with the normal n pointing to the safe side."""

    kind = "half_space"

    def __init__(self, model: Model, frame: str, points: Array, normals: Array) -> None:
        super().__init__(model, frame)
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self._offsets = (self._normals * points).sum(axis=1)

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        return self._normals @ point - self._offsets, self._normals, np.zeros(len(self._offsets))

    def symbolic_distance(self, point: Any) -> Any:
        return ca.SX(self._normals) @ point - self._offsets


class InsideBox(HalfSpaces):
    """The six half-spaces of an axis-aligned box."""

    kind = "box"

    def __init__(self, model: Model, frame: str, lower: Array, upper: Array) -> None:
        points = np.array([lower, upper]).repeat(3, axis=0)
        super().__init__(model, frame, points, np.vstack([np.eye(3), -np.eye(3)]))

    def row_labels(self) -> list[RowLabel]:
        faces = [f"{side} {axis}" for side in ("lower", "upper") for axis in "xyz"]
        return [RowLabel(f"{self._name} {face}", "m") for face in faces]


def _length(offset: Array, velocity: Array) -> tuple[Array, Array, Array]:
    length = np.sqrt(offset @ offset + _TINY)
    direction = offset / length
    curvature = (velocity @ velocity - (direction @ velocity) ** 2) / length
    return np.array([length]), direction[None], np.array([curvature])


class Sphere(FrameBarrier):
    """φ = ‖p − center‖ − radius to stay outside, and its negative to stay inside."""

    kind = "sphere"

    def __init__(
        self, model: Model, frame: str, center: Array, radius: float, inside: bool
    ) -> None:
        super().__init__(model, frame)
        self._center, self._radius, self._sign = center, radius, -1.0 if inside else 1.0

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        length, gradient, curvature = _length(point - self._center, velocity)
        return self._sign * (length - self._radius), self._sign * gradient, self._sign * curvature

    def symbolic_distance(self, point: Any) -> Any:
        return self._sign * (ca.sqrt(ca.sumsqr(point - self._center) + _TINY) - self._radius)


class OutsideBox(FrameBarrier):
    """φ = the signed distance to an axis-aligned box."""

    kind = "box"

    def __init__(self, model: Model, frame: str, lower: Array, upper: Array) -> None:
        super().__init__(model, frame)
        self._center, self._half = (lower + upper) / 2, (upper - lower) / 2

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        side = np.sign(point - self._center)
        beyond = np.abs(point - self._center) - self._half
        if beyond.max() > 0:
            return _length(side * np.maximum(beyond, 0), velocity * (beyond > 0))
        face = [int(beyond.argmax())]
        return beyond[face], np.diag(side)[face], np.zeros(1)

    def symbolic_distance(self, point: Any) -> Any:
        beyond = ca.fabs(point - self._center) - self._half
        outside = ca.sqrt(ca.sumsqr(ca.fmax(beyond, 0)) + _TINY)
        return ca.if_else(ca.mmax(beyond) > 0, outside, ca.mmax(beyond))

"""Barriers that keep a frame's origin on one side of a shape. h is a distance in metres."""

from abc import abstractmethod
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import PositionBarrier, RowLabel
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import SymbolicModel

_TOUCHING = 1e-6
"""m. Nearer than this, the direction from a point or an edge is mostly round-off."""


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
    """`distance`'s three results for φ = ‖offset‖, which must not be zero."""
    length = np.sqrt(offset @ offset)
    direction = offset / length
    curvature = (velocity @ velocity - (direction @ velocity) ** 2) / length
    return np.array([length]), direction[None], np.array([curvature])


def _root(square: Any, used: Any) -> Any:
    """A symbolic square root whose derivatives stay finite where it is not `used`."""
    return ca.sqrt(ca.if_else(used, square, 1))


class _Sphere(FrameBarrier):
    kind = "sphere"

    def __init__(self, model: Model, frame: str, center: Array, radius: float) -> None:
        super().__init__(model, frame)
        self._center, self._radius = center, radius


class InsideSphere(_Sphere):
    """φ = radius − r, with r = ‖p − center‖.

    That cone's curvature has no bound at the centre, the safest point, and would make the filter
    act there. So within c = radius / 2, r gives way to the even polynomial that meets it in value,
    slope and curvature, c (3 + 6 s − s²) / 8 with s = r² / c². There φ reads up to 3/16 radius low.
    """

    def _rounded(self, square: Any) -> Any:
        core = self._radius / 2
        s = square / core**2
        return core * (3 + 6 * s - s**2) / 8

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        offset, core = point - self._center, self._radius / 2
        square = offset @ offset
        if square > core**2:
            length, gradient, curvature = _length(offset, velocity)
            return self._radius - length, -gradient, -curvature
        slope = (3 - square / core**2) / (2 * core)
        curvature = slope * (velocity @ velocity) - (offset @ velocity) ** 2 / core**3
        h = self._radius - self._rounded(square)
        return np.array([h]), -slope * offset[None], np.array([-curvature])

    def symbolic_distance(self, point: Any) -> Any:
        square = ca.sumsqr(point - self._center)
        outer = square > (self._radius / 2) ** 2
        return self._radius - ca.if_else(outer, _root(square, outer), self._rounded(square))


class OutsideSphere(_Sphere):
    """φ = ‖p − center‖ − radius. At the centre, where every way out is as short, it points up."""

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        offset = point - self._center
        if offset @ offset <= _TOUCHING**2:
            return offset[2:] - self._radius, np.eye(3)[2:], np.zeros(1)
        length, gradient, curvature = _length(offset, velocity)
        return length - self._radius, gradient, curvature

    def symbolic_distance(self, point: Any) -> Any:
        offset = point - self._center
        apart = ca.sumsqr(offset) > _TOUCHING**2
        return ca.if_else(apart, _root(ca.sumsqr(offset), apart), offset[2]) - self._radius


class OutsideBox(FrameBarrier):
    """φ = the signed distance to an axis-aligned box.

    Inside the box and touching it, φ is measured from the plane of the nearest face, so that it has
    a gradient of unit length everywhere. Of faces that are as near, the first counts.
    """

    kind = "box"

    def __init__(self, model: Model, frame: str, lower: Array, upper: Array) -> None:
        super().__init__(model, frame)
        self._center, self._half = (lower + upper) / 2, (upper - lower) / 2

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        side = np.where(point >= self._center, 1.0, -1.0)
        beyond = side * (point - self._center) - self._half
        if beyond.max() > _TOUCHING:
            return _length(side * np.maximum(beyond, 0), velocity * (beyond > 0))
        face = [int(beyond.argmax())]
        return beyond[face], np.diag(side)[face], np.zeros(1)

    def symbolic_distance(self, point: Any) -> Any:
        # Not fabs and fmax: their derivatives are zero, or a mean, just where a side must be taken.
        side = 2 * (point >= self._center) - 1
        beyond = side * (point - self._center) - self._half
        nearest = beyond[0]
        for axis in (1, 2):
            nearest = ca.if_else(beyond[axis] > nearest, beyond[axis], nearest)
        apart = nearest > _TOUCHING
        return ca.if_else(apart, _root(ca.sumsqr(beyond * (beyond > 0)), apart), nearest)

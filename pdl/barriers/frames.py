"""Barriers that keep a frame's origin on one side of a shape. h is a distance in metres."""

from collections.abc import Sequence
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import PositionBarrier, RowLabel
from pdl.barriers.obstacles import BallInside, BallOutside, BoxOutside, Obstacle, Plane, box_faces
from pdl.barriers.spheres import Check, Spheres
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import SymbolicModel


class FrameBarrier(PositionBarrier):
    """h(q) = φ(p(q)) for each obstacle, where p is the frame's position."""

    kind: ClassVar[str] = "frame"
    """The shape's name in params.yaml."""

    def __init__(self, model: Model, frame: str, obstacles: Sequence[Obstacle]) -> None:
        super().__init__(model)
        self.frame, self.obstacles = model.frame_id(frame), obstacles
        self._name = f"{self.kind} {frame}"
        origin, used = Spheres.point(model, frame), np.ones((1, 1), dtype=bool)
        self.checks = [Check(row, origin, shape, used) for row, shape in enumerate(obstacles)]

    def row_labels(self) -> list[RowLabel]:
        return [RowLabel(self._name, "m")]

    def distance(self, point: Array, velocity: Array) -> tuple[Array, Array, Array]:
        """φ (k), ∂φ/∂p (k × 3) and vᵀ (∂²φ/∂p²) v (k)."""
        found = [one.distance((point - one.center)[None], velocity[None]) for one in self.obstacles]
        h, gradient, curvature = map(np.concatenate, zip(*found, strict=True))
        return h, gradient, curvature

    def symbolic_distance(self, point: Any) -> Any:
        """φ as a CasADi column."""
        return ca.vertcat(*(one.symbolic(point - one.center) for one in self.obstacles))

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        point, jacobian, acceleration = self.model.point(self.frame, q, dq)
        h, gradient, curvature = self.distance(point, jacobian @ dq)
        return h, gradient @ jacobian, curvature + gradient @ acceleration

    def symbolic(self, q: Any, dq: Any, context: Any) -> Any:
        return self.symbolic_distance(SymbolicModel(self.model).point(self.frame, q))


class HalfSpaces(FrameBarrier):
    """A plane through each point, with its normal pointing to the safe side."""

    kind = "half_space"

    def __init__(self, model: Model, frame: str, points: Array, normals: Array) -> None:
        super().__init__(model, frame, list(map(Plane, points, normals)))


class InsideBox(FrameBarrier):
    """The six half-spaces of an axis-aligned box."""

    kind = "box"

    def __init__(self, model: Model, frame: str, lower: Array, upper: Array) -> None:
        super().__init__(model, frame, box_faces((lower + upper) / 2, (upper - lower) / 2))

    def row_labels(self) -> list[RowLabel]:
        faces = [f"{side} {axis}" for side in ("lower", "upper") for axis in "xyz"]
        return [RowLabel(f"{self._name} {face}", "m") for face in faces]


class OutsideBox(FrameBarrier):
    kind = "box"

    def __init__(self, model: Model, frame: str, lower: Array, upper: Array) -> None:
        super().__init__(model, frame, [BoxOutside((lower + upper) / 2, (upper - lower) / 2)])


class InsideSphere(FrameBarrier):
    kind = "sphere"

    def __init__(self, model: Model, frame: str, center: Array, radius: float) -> None:
        super().__init__(model, frame, [BallInside(center, radius)])


class OutsideSphere(FrameBarrier):
    kind = "sphere"

    def __init__(self, model: Model, frame: str, center: Array, radius: float) -> None:
        super().__init__(model, frame, [BallOutside(center, radius)])

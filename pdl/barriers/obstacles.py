"""Signed distances φ, in metres, from points to the shapes that barriers are made of.

`filtering/kernel/geometry.c` is the compiled twin.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pdl.arrays import Array, Mask
from pdl.exceptions import NotCompilable

TOUCHING = 1e-6
"""m. Nearer than this, the direction from a point or an edge is mostly round-off."""
_AXES = np.eye(3)
_FLAT = np.array([1.0, 1.0, 0.0])
_UP = np.array([0.0, 0.0, 1.0])


class Distance(NamedTuple):
    """For each point: φ, ∂φ/∂p (3) and vᵀ (∂²φ/∂p²) v."""

    value: Array
    normal: Array
    curvature: Array


def dots(a: Array, b: Array) -> Array:
    """The inner product of each row of a with the same row of b."""
    return np.einsum("ij,ij->i", a, b)


def either(chosen: Mask, first: Distance, second: Distance) -> Distance:
    """The first for the points that are chosen, and the second for the rest."""
    return Distance(
        np.where(chosen, first.value, second.value),
        np.where(chosen[:, None], first.normal, second.normal),
        np.where(chosen, first.curvature, second.curvature),
    )


def length(offsets: Array, velocities: Array) -> Distance:
    """φ = ‖offset‖. At zero, where every way out is as short, it is measured upward."""
    squares = dots(offsets, offsets)
    apart = squares > TOUCHING**2
    lengths = np.sqrt(np.where(apart, squares, 1))
    normals = offsets / lengths[:, None]
    curvatures = (dots(velocities, velocities) - dots(normals, velocities) ** 2) / lengths
    upward = Distance(offsets[:, 2], _UP, np.zeros(1))
    return either(apart, Distance(lengths, normals, curvatures), upward)


def _root(square: Any, used: Any) -> Any:
    """A symbolic square root whose derivatives stay finite where it is not `used`."""
    return ca.sqrt(ca.if_else(used, square, 1))


class Obstacle(ABC):
    """A shape at `center`, which `size` describes as each subclass says. φ ≥ 0 is the safe side."""

    depth = 0.0
    """A length that φ is less by, where a subclass says so."""

    def __init__(self, center: Array, size: Array | float, axes: Array | None = None) -> None:
        self.center = np.asarray(center, dtype=float)
        self.size = np.broadcast_to(np.asarray(size, dtype=float), 3)
        self.axes = None if axes is None or np.array_equal(axes, np.eye(3)) else axes
        """Its own, as columns. None if it is not turned."""

    @abstractmethod
    def distance(self, offsets: Array, velocities: Array) -> Distance:
        """Of points (n × 3) and their velocities, relative to the centre and in its own axes."""

    def in_world(self, offsets: Array, velocities: Array) -> Distance:
        """`distance`, in the world's axes."""
        if self.axes is None:
            return self.distance(offsets, velocities)
        found = self.distance(offsets @ self.axes, velocities @ self.axes)
        return found._replace(normal=found.normal @ self.axes.T)

    def symbolic(self, offset: Any) -> Any:
        """φ of one point, in CasADi. Only the shapes of `frames.py` need it."""
        raise NotCompilable(f"{type(self).__name__} has no symbolic form")


class Plane(Obstacle):
    """φ = n · offset − depth. `size` is the unit normal n, which points to the safe side."""

    def __init__(self, center: Array, normal: Array, depth: float = 0.0) -> None:
        super().__init__(center, normal / np.linalg.norm(normal))
        self.depth = depth

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        normals = np.broadcast_to(self.size, offsets.shape)
        return Distance(offsets @ self.size - self.depth, normals, np.zeros(len(offsets)))

    def symbolic(self, offset: Any) -> Any:
        return ca.dot(ca.SX(self.size), offset) - self.depth


def box_faces(center: Array, half: Array, axes: Array = _AXES) -> list[Plane]:
    """The inside of a box: its lower x, y and z faces, then its upper ones."""
    return [Plane(center, side * axes[:, k], -half[k]) for side in (1, -1) for k in range(3)]


class BallInside(Obstacle):
    """φ = radius − r, with r = ‖offset‖. `size` is the radius.

    That cone's curvature has no bound at the centre, the safest point, and would make the filter
    act there. So within c = radius / 2, r gives way to the even polynomial that meets it in value,
    slope and curvature, c (3 + 6 s − s²) / 8 with s = r² / c². There φ reads up to 3/16 radius low.
    """

    def _rounded(self, square: Any) -> Any:
        core = self.size[0] / 2
        s = square / core**2
        return core * (3 + 6 * s - s**2) / 8

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        squares, core = dots(offsets, offsets), self.size[0] / 2
        slopes = (3 - squares / core**2) / (2 * core)
        bends = slopes * dots(velocities, velocities) - dots(offsets, velocities) ** 2 / core**3
        rounded = Distance(self._rounded(squares), slopes[:, None] * offsets, bends)
        r = either(squares > core**2, length(offsets, velocities), rounded)
        return Distance(self.size[0] - r.value, -r.normal, -r.curvature)

    def symbolic(self, offset: Any) -> Any:
        square = ca.sumsqr(offset)
        outer = square > (self.size[0] / 2) ** 2
        return self.size[0] - ca.if_else(outer, _root(square, outer), self._rounded(square))


class BallOutside(Obstacle):
    """φ = ‖offset‖ − radius. `size` is the radius."""

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        found = length(offsets, velocities)
        return found._replace(value=found.value - self.size[0])

    def symbolic(self, offset: Any) -> Any:
        apart = ca.sumsqr(offset) > TOUCHING**2
        return ca.if_else(apart, _root(ca.sumsqr(offset), apart), offset[2]) - self.size[0]


class BoxOutside(Obstacle):
    """φ = the signed distance to a box. `size` is half of each side.

    Inside the box and touching it, φ is measured from the plane of the nearest face, so that it has
    a gradient of unit length everywhere. Of faces that are as near, the first counts.
    """

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        sides = np.where(offsets >= 0, 1.0, -1.0)
        beyond = sides * offsets - self.size
        nearest, faces = beyond.max(axis=1), np.eye(3)[beyond.argmax(axis=1)]
        outside = length(sides * np.maximum(beyond, 0), velocities * (beyond > 0))
        return either(nearest > TOUCHING, outside, Distance(nearest, sides * faces, np.zeros(1)))

    def symbolic(self, offset: Any) -> Any:
        # Not fabs and fmax: their derivatives are zero, or a mean, just where a side must be taken.
        side = 2 * (offset >= 0) - 1
        beyond = side * offset - np.array(self.size)
        nearest = beyond[0]
        for axis in (1, 2):
            nearest = ca.if_else(beyond[axis] > nearest, beyond[axis], nearest)
        apart = nearest > TOUCHING
        return ca.if_else(apart, _root(ca.sumsqr(beyond * (beyond > 0)), apart), nearest)


class TubeInside(BallInside):
    """`BallInside`, measured across the z axis alone."""

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        return super().distance(offsets * _FLAT, velocities * _FLAT)


class CylinderOutside(Obstacle):
    """φ = the signed distance to a cylinder along z. `size` is radius, radius and half length.

    Inside and touching, it is measured from the nearer of the side and the end.
    """

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        across, sideways = offsets * _FLAT, velocities * _FLAT
        on_axis = dots(across, across) <= TOUCHING**2
        radial = length(np.where(on_axis[:, None], 2 * TOUCHING * _AXES[0], across), sideways)
        side = Distance(radial.value - self.size[0], radial.normal, ~on_axis * radial.curvature)
        up = np.where(offsets[:, 2] >= 0, 1.0, -1.0)
        end = Distance(up * offsets[:, 2] - self.size[2], np.outer(up, _UP), np.zeros(1))

        # Beyond the rim, it is a corner in the plane of the radius and z.
        corner = side.value[:, None] * side.normal + end.value[:, None] * end.normal
        in_plane = dots(side.normal, velocities)[:, None] * side.normal + velocities * _UP
        rim = length(corner, in_plane)
        rim = rim._replace(curvature=rim.curvature + dots(rim.normal, side.normal) * side.curvature)
        beyond_both = (side.value > TOUCHING) & (end.value > TOUCHING)
        return either(beyond_both, rim, either(end.value > side.value, end, side))


def cylinder_faces(center: Array, radius: float, half: float, axes: Array) -> list[Obstacle]:
    """The inside of a cylinder: its side, and then its two ends."""
    ends = [Plane(center, side * axes[:, 2], -half) for side in (1, -1)]
    return [TubeInside(center, radius, axes), *ends]

"""Exact distances between links' collision geometry, through coal."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import coal
import numpy as np

from pdl.arrays import Array, Indices
from pdl.shapes.meshes import MeshReader, read_mesh, triangles
from pdl.shapes.volume import hull_of
from pdl.urdf.collision import Part

_FLAT = 1e-4
"""m. A mesh with no dent deeper than this is its own hull."""
_MOST_CHECKED = 2000
"""Triangles. A finer mesh is not worth testing for convexity."""
_FINEST_CELL = 1e-5
"""m."""
_PRIMITIVES = {
    "box": coal.Box,
    "sphere": coal.Sphere,
    "cylinder": coal.Cylinder,
    "capsule": coal.Capsule,
}
_ASIDE = 1e-8 * np.array([np.pi, np.e, 0])
"""m by which a ray is moved, so that it meets no edge of a mesh that is drawn in round numbers."""
_HERE = coal.Transform3s()
_REQUEST = coal.DistanceRequest()


def placement(rotation: Array, position: Array) -> Any:
    """coal's form of a frame."""
    return coal.Transform3s(rotation, position)


def _convex(corners: Array) -> Any:
    """The hull of `corners` or, if coal refuses it, that of the grid cells which hold them.

    coal allows a corner about 255 neighbours, and a cone's tip or a round face may have more.
    The grid is the finest that coal takes. A coarse one has too few corners to be refused.
    """
    around, cell = corners, _FINEST_CELL
    while True:
        points = coal.StdVec_Vec3s()
        points.extend(list(around))
        try:
            return coal.ConvexBase.convexHull(points, False, "Qt Q12")
        except RuntimeError:
            if cell > np.ptp(corners, axis=0).max():
                raise
        cells = np.floor(corners / cell)[:, None] + list(itertools.product((0, 1), repeat=3))
        hull = hull_of(np.unique(cells.reshape(-1, 3), axis=0))
        around, cell = cell * hull.points[hull.vertices], 2 * cell


def _is_convex(faces: Array) -> bool:
    if len(faces) > _MOST_CHECKED:
        return False
    hull = hull_of(faces.reshape(-1, 3))
    heights = faces.mean(axis=1) @ hull.equations[:, :3].T + hull.equations[:, 3]
    sides = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    closed = np.linalg.norm(sides, axis=1).sum() / 2 > 0.99 * hull.area
    return bool(closed and heights.max(axis=1).min() > -_FLAT)


def _mesh(faces: Array) -> Any:
    corners, mesh = faces.reshape(-1, 3), coal.BVHModelOBBRSS()
    mesh.beginModel(len(faces), len(corners))
    mesh.addVertices(corners)
    mesh.addTriangles(np.arange(len(corners)).reshape(-1, 3))
    mesh.endModel()
    return mesh


def _exact(part: Part, read: MeshReader) -> tuple[Any, Any]:
    if part.kind != "mesh":
        frame = placement(part.placement[:3, :3].copy(), part.placement[:3, 3].copy())
        return _PRIMITIVES[part.kind](*part.size), frame
    return _mesh(triangles([part], read)), _HERE


class Solid:
    """A link or an obstacle. In each method, `where` is the other's `placement` in this frame.

    Convex hulls are tried first: their distance is a lower bound, and a hundred times quicker.
    """

    def __init__(self, parts: Sequence[Part], read: MeshReader = read_mesh) -> None:
        self._parts, self._read, faces = parts, read, triangles(parts, read)
        self._bound(faces)
        plain = len(parts) == 1 and np.array_equal(parts[0].placement, np.eye(4))
        if plain and parts[0].kind != "mesh":
            self._hull, self.convex = _exact(parts[0], read)[0], True
        else:
            meshes = all(part.kind in ("mesh", "box") for part in parts)
            self._hull, self.convex = _convex(self.corners), meshes and _is_convex(faces)

    def _bound(self, faces: Array) -> None:
        hull = hull_of(faces.reshape(-1, 3))
        self.corners: Array = hull.points[hull.vertices]
        """Of its hull."""
        self.center: Array = (self.corners.min(axis=0) + self.corners.max(axis=0)) / 2
        self.half_sides: Array = np.ptp(self.corners, axis=0) / 2
        self.radius = float(np.linalg.norm(self.corners - self.center, axis=1).max())

    @cached_property
    def _pieces(self) -> list[tuple[Any, Any]]:
        if self.convex:
            return [(self._hull, _HERE)]
        return [_exact(part, self._read) for part in self._parts]

    def _each_pair(self, other: "Solid", where: Any) -> list[tuple[Any, ...]]:
        theirs = [(shape, where * frame) for shape, frame in other._pieces]
        return [(*one, *another) for one, another in itertools.product(self._pieces, theirs)]

    def hull_distance(self, other: "Solid", where: Any) -> float:
        """Never more than the distance. Negative by the depth to which the hulls overlap."""
        return coal.distance(self._hull, _HERE, other._hull, where, _REQUEST, coal.DistanceResult())

    def within(self, other: "Solid", where: Any, margin: float) -> bool:
        """Whether the surfaces are within `margin` of each other."""
        request = coal.CollisionRequest()
        request.security_margin, request.enable_contact = margin, False
        pairs = self._each_pair(other, where)
        return any(coal.collide(*pair, request, coal.CollisionResult()) for pair in pairs)

    def distance(self, other: "Solid", where: Any, most: float) -> float:
        """Between the surfaces, or `most` if it is more. Zero or less if they touch."""
        for pair in self._each_pair(other, where):
            result = coal.DistanceResult()
            result.min_distance = most  # which spares the search all that is further
            most = min(most, coal.distance(*pair, _REQUEST, result))
            if most <= 0:
                break
        return most

    def depth(self, other: "Solid", where: Any) -> float:
        """Of a contact: that of the hulls, which is never less than the true one."""
        return max(-self.hull_distance(other, where), 0)


class Fixture(Solid):
    """An obstacle that is given as a mesh. It is solid if it is closed, and otherwise a shell."""

    def __init__(self, vertices: Array, faces: Indices) -> None:
        self._triangles = vertices[faces]
        self._bound(self._triangles)
        edges = np.stack([faces, np.roll(faces, 1, axis=1)], axis=2).reshape(-1, 2)
        self._closed = sorted(edges.tolist()) == sorted(edges[:, ::-1].tolist())
        self._hull, self.convex = (
            _convex(self.corners),
            self._closed and _is_convex(self._triangles),
        )
        self._pieces = [(self._hull if self.convex else _mesh(self._triangles), _HERE)]
        self._lower, self._upper = self._triangles.min(axis=1), self._triangles.max(axis=1)

    def _holds(self, point: Array) -> bool:
        """Whether the triangles straight above a point wind round it."""
        point = point + _ASIDE
        over = ((self._lower[:, :2] <= point[:2]) & (point[:2] <= self._upper[:, :2])).all(axis=1)
        corners = self._triangles[over] - point
        turns = np.cross(corners, np.roll(corners, 1, axis=1))[:, :, 2]
        upward = np.sign(turns).sum(axis=1)
        above = np.linalg.det(corners) * upward < 0
        return bool(upward[above & (np.abs(upward) == 3)].sum())

    def distance(self, other: Solid, where: Any, most: float) -> float:
        apart = super().distance(other, where, most)
        if apart > 0 and self._closed and self._holds(where.transform(other.corners[0])):
            return 0.0
        return apart

    def depth(self, other: Solid, where: Any) -> float:
        """How far the other's hull is through any one triangle, as a bin's hull tells nothing."""
        request, result = coal.CollisionRequest(), coal.CollisionResult()
        request.num_max_contacts = len(self._triangles)
        coal.collide(*self._pieces[0], other._hull, where, request, result)
        depths = [max(-contact.penetration_depth, 0) for contact in result.getContacts()]
        return max(depths) if depths else super().depth(other, where)

"""Distances to meshes and point clouds. `filtering/kernel/surfaces.c` is the compiled twin.

Such a surface may be concave, and its nearest point alone would let a sphere slide along one wall
into the next. So each sphere is also kept from the nearest point that stands clearly in front of
the first one's tangent plane. On a flat or a convex surface there is none.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdl.arrays import Array, Indices
from pdl.barriers.obstacles import TOUCHING, Distance, Obstacle, dots

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

LEAF = 8
"""Points or triangles in each of a tree's smallest boxes."""
NOTHING = 10.0
"""m, the distance that stands for no point at all."""
SECOND_RANGE = 0.25
"""m from a sphere's centre, within which a second point is looked for."""
MESH_SLOPE, CLOUD_SLOPE = 0.05, 0.35
"""Sines of the angles by which a second point must rise from that plane. A cloud's is rough."""
SQUARELY = 1e-9
"""m by which a triangle counts as nearer if it faces a point squarely. Of those that meet at an
edge, that one tells rightly whether the point is inside."""


class BoxTree(NamedTuple):
    """A complete binary tree. Box 1 holds everything, and box k holds boxes 2k and 2k + 1."""

    boxes: Array
    """Each one's lower and upper corner. The last half of them are the leaves."""
    corners: Array
    """`LEAF` elements for each leaf. Some are repeated, to fill the last ones."""


def box_tree(corners: Array) -> BoxTree:
    """Each box is halved across its longest side. NumPy lets other threads run meanwhile."""
    leaves = 1 << (-(-len(corners) // LEAF) - 1).bit_length()
    order = np.arange(leaves * LEAF) * len(corners) // (leaves * LEAF)
    centers = np.ascontiguousarray(corners.mean(axis=1).T, dtype=np.float32).take(order, axis=1)
    for level in range(leaves.bit_length() - 1):
        grouped = centers.reshape(3, 1 << level, -1)
        count, size = grouped.shape[1:]
        along = grouped[np.ptp(grouped, axis=2).argmax(axis=0), np.arange(count)]
        halved = np.argpartition(along, size // 2, axis=1) + size * np.arange(count)[:, None]
        centers, order = centers.take(halved.ravel(), axis=1), order.take(halved.ravel())
    ordered, boxes = corners.take(order, axis=0), np.zeros((2 * leaves, 2, 3))
    by_leaf = np.ascontiguousarray(ordered.reshape(leaves, -1, 3).transpose(1, 0, 2))
    boxes[leaves:, 0], boxes[leaves:, 1] = by_leaf.min(axis=0), by_leaf.max(axis=0)
    for level in reversed(range(leaves.bit_length() - 1)):
        first = 1 << level
        left, right = boxes[2 * first : 4 * first : 2], boxes[2 * first + 1 : 4 * first : 2]
        boxes[first : 2 * first, 0] = np.minimum(left[:, 0], right[:, 0])
        boxes[first : 2 * first, 1] = np.maximum(left[:, 1], right[:, 1])
    return BoxTree(boxes, ordered)


def _on_triangles(point: Array, triangles: Array) -> tuple[Array, Array]:
    """Each triangle's point that is nearest to this one, and its unit normal."""
    edges, offsets = np.roll(triangles, -1, axis=1) - triangles, point - triangles
    normals = np.cross(edges[:, 0], edges[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    shares = ((offsets * edges).sum(axis=2) / (edges * edges).sum(axis=2)).clip(0, 1)
    on_edges = triangles + shares[..., None] * edges
    nearest = np.linalg.norm(point - on_edges, axis=2).argmin(axis=1)
    above = (np.einsum("nki,ni->nk", np.cross(edges, offsets), normals) >= 0).all(axis=1)
    on_faces = point - dots(offsets[:, 0], normals)[:, None] * normals
    return np.where(above[:, None], on_faces, on_edges[np.arange(len(edges)), nearest]), normals


class Surface:
    """Points (n × 1 × 3) or triangles (n × 3 × 3). It never changes.

    A `closed` one has an inside, and its triangles turn anticlockwise as seen from outside.
    """

    def __init__(self, corners: Array, closed: bool = False) -> None:
        self.corners, self.closed, self.is_mesh = corners, closed, corners.shape[1] == 3
        self.slope = MESH_SLOPE if self.is_mesh else CLOUD_SLOPE
        self.tree = box_tree(corners) if len(corners) else BoxTree(np.zeros((0, 2, 3)), corners)

    @cached_property
    def _centers(self) -> tuple["cKDTree", float]:
        """And how far a corner lies from its element's centre at most."""
        from scipy.spatial import cKDTree

        centers = self.corners.mean(axis=1)
        return cKDTree(centers), np.linalg.norm(self.corners - centers[:, None], axis=2).max()

    def _within(self, point: Array, reach: float) -> tuple[Array, Array, Array]:
        """Of at least the elements within reach: nearest points, distances and the way out."""
        centers, extent = self._centers
        corners = self.corners[centers.query_ball_point(point, reach + extent + TOUCHING)]
        if self.is_mesh:
            nearest, fronts = _on_triangles(point, corners)
        else:
            nearest, fronts = corners[:, 0], np.tile([0.0, 0.0, 1.0], (len(corners), 1))
        lengths = np.linalg.norm(point - nearest, axis=1)
        away = (point - nearest) / np.maximum(lengths, TOUCHING)[:, None]
        away = np.where(lengths[:, None] > TOUCHING, away, fronts)
        facing = self.is_mesh * dots(away, fronts)
        order = np.argsort(lengths - SQUARELY * np.abs(facing))
        signs = np.where(self.closed & (facing < 0), -1, 1)
        return nearest[order], (signs * lengths)[order], (signs[:, None] * away)[order]

    def distance(self, point: Array, second: bool) -> tuple[float, Array]:
        """To the nearest point or to the second, and the gradient of that."""
        none = NOTHING, np.array([0.0, 0.0, 1.0])
        if not len(self.corners) or not np.isfinite(point).all():
            return none
        reach = SECOND_RANGE if second else self._centers[0].query(point)[0]
        nearest, values, normals = self._within(point, reach)
        if not second:
            return (values[0], normals[0]) if abs(values[0]) < NOTHING else none
        if not len(values) or values[0] < 0:
            return none
        beyond = nearest - nearest[0]
        rises = beyond @ normals[0] > self.slope * np.linalg.norm(beyond, axis=1) + TOUCHING
        for index in np.flatnonzero(rises & (np.abs(values) < SECOND_RANGE))[:1]:
            return abs(values[index]), np.sign(values[index]) * normals[index]
        return none


class SurfaceOutside(Obstacle):
    """φ = the distance to a surface's nearest point, or to its `second`, less `depth`.

    Its curvature is taken as zero, which is never more than it is.
    """

    def __init__(
        self, surface: Surface, center: Array, axes: Array, depth: float, second: bool
    ) -> None:
        super().__init__(center, 0.0, axes)
        self.surface, self.depth, self.second = surface, depth, second

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        found = [self.surface.distance(point, self.second) for point in offsets]
        values, normals = (
            np.array([v for v, _ in found]),
            np.reshape([n for _, n in found], (-1, 3)),
        )
        return Distance(values - self.depth, normals, np.zeros(len(offsets)))


def surface_obstacles(
    surface: Surface, center: Array, axes: Array, padding: float = 0.0
) -> list[SurfaceOutside]:
    """Its nearest point, and the second."""
    return [SurfaceOutside(surface, center, axes, padding, second) for second in (False, True)]


def mesh_surface(vertices: Array, faces: Indices) -> Surface:
    """It is closed if each edge is passed as often one way as the other."""
    triangles, following = vertices[faces], np.roll(faces, -1, axis=1)
    forward, back = (faces * len(vertices) + following), (following * len(vertices) + faces)
    volume = np.linalg.det(triangles - vertices.mean(axis=0)).sum() / 6
    closed = (
        np.array_equal(np.sort(forward, None), np.sort(back, None)) and abs(volume) > TOUCHING**2
    )
    return Surface(
        np.ascontiguousarray(triangles[:, ::-1]) if volume < 0 else triangles, bool(closed)
    )

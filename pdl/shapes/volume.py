"""The solid that a heap of triangles bounds. Vendors' meshes overlap, and are seldom closed."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from pdl.arrays import Array, Indices, Mask

_CELLS = 120_000
"""About how many cells fill a link's bounding box."""
_MOST_ALONG = 250
_FINEST = 5e-4
"""m."""
_SKIN = 1e-6
"""m of thickness, so that a flat plate has a hull too."""


def hull_of(points: Array) -> ConvexHull:
    """The convex hull of any points, even of one."""
    centered = points - points.mean(axis=0)
    if np.linalg.eigvalsh(centered.T @ centered / len(points))[0] < _SKIN**2:
        points = (points[:, None] + _SKIN * np.vstack([np.eye(3), -np.eye(3)])).reshape(-1, 3)
    return ConvexHull(points, qhull_options="Qt Q12")


def edge_lengths(triangles: Array) -> Array:
    """Of the edge that faces each corner."""
    return np.linalg.norm(np.roll(triangles, 1, axis=1) - np.roll(triangles, 2, axis=1), axis=2)


def led_by(triangles: Array, corner: Indices) -> Array:
    """The same triangles, each starting from one of its corners."""
    order = (corner[:, None] + np.arange(3)) % 3
    return np.take_along_axis(triangles, order[:, :, None], axis=1)


def scatter(triangles: Array, spacing: float) -> tuple[Array, Indices]:
    """Points no further apart than `spacing`, corners included, and the triangle of each."""
    edges = edge_lengths(triangles)
    apex, left, right = led_by(triangles, edges.argmin(axis=1)).transpose(1, 0, 2)
    along, across = (
        np.ceil(length / spacing + 1e-6).astype(int) + 1 for length in (edges.max(1), edges.min(1))
    )
    counts = along * across
    owner = np.repeat(np.arange(len(triangles)), counts)
    place = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    row, column = np.divmod(place, across[owner])
    down, over = (row / (along[owner] - 1))[:, None], (column / (across[owner] - 1))[:, None]
    return apex[owner] + down * ((left - apex)[owner] + over * (right - left)[owner]), owner


def first_in_cells(points: Array, spacing: float) -> Indices:
    """Which point is the first in each cell of a grid."""
    cells = np.floor((points - points.min(axis=0)) / spacing + 1e-6).astype(int)
    _, first = np.unique(np.ravel_multi_index(cells.T, cells.max(axis=0) + 1), return_index=True)
    return first


def thinned(points: Array, spacing: float) -> Array:
    """The first point in each cell of a grid."""
    return points[first_in_cells(points, spacing)]


def _between(surface: Mask, axis: int) -> Mask:
    """Whether each cell has surface on both sides of it along an axis."""
    behind = np.logical_or.accumulate(surface, axis)
    return behind & np.flip(np.logical_or.accumulate(np.flip(surface, axis), axis), axis)


class Volume:
    """A grid of cells over a link. Inside is what the surface flanks along two axes of three."""

    def __init__(self, triangles: Array) -> None:
        corners = triangles.reshape(-1, 3)
        low, extent = corners.min(axis=0), np.ptp(corners, axis=0)
        cell = max(np.cbrt(extent.prod() / _CELLS), extent.max() / _MOST_ALONG, _FINEST)
        self.cell = round(float(cell), 5)
        hull = hull_of(corners)
        self.extremes: Array = hull.points[hull.vertices]
        self._planes = hull.equations
        scattered, _ = scatter(triangles, 0.7 * self.cell)  # close enough to miss no cell
        self.surface = np.vstack([self.extremes, thinned(scattered, self.cell / 2)])
        self._origin = low - 1.25 * self.cell
        touched = np.zeros(np.ceil(extent / self.cell).astype(int) + 4, dtype=bool)
        touched[tuple(np.rint(self._in_cells(scattered)).astype(int).T)] = True
        inside = sum(_between(touched, axis).astype(int) for axis in range(3)) >= 2
        within, without = (ndimage.distance_transform_edt(side) for side in (inside, ~inside))
        self._depths = self.cell * np.where(inside, within - 0.5, 0.5 - without)
        self.deepest = float(self._depths.max())
        deepest_first = np.argsort(-within[inside], kind="stable")
        self.interior: Array = self._origin + self.cell * np.argwhere(inside)[deepest_first]

    def _in_cells(self, points: Array) -> Array:
        return (points - self._origin) / self.cell

    def hull_depth(self, points: Array) -> Array:
        """How far inside the convex hull each point is."""
        return -(points @ self._planes[:, :3].T + self._planes[:, 3]).max(axis=1)

    def grid_depth(self, points: Array) -> Array:
        """How far inside the grid's filled cells each point is, which is up to a cell too far."""
        cells = self._in_cells(points).T
        return ndimage.map_coordinates(self._depths, cells, order=1, mode="nearest")

    def depth(self, points: Array) -> Array:
        """How far inside the solid each point is, to within a cell. Negative outside."""
        return np.minimum(self.grid_depth(points), self.hull_depth(points))

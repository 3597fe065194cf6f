"""A point cloud from a camera, less the points that are the robot's own."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdl.arrays import Array
from pdl.barriers.surfaces import Surface, SurfaceOutside
from pdl.exceptions import InputError

MOST_POINTS = 2_000_000
_FURTHEST = 100.0
"""m. A cloud whose middle is further off is in millimetres."""
_AT_ONCE = 2048
"""Points that are measured against a link's spheres together."""


def checked_points(name: str, xyz: ArrayLike) -> Array:
    """A copy, without the points that are not finite: cameras send those where they see nothing."""
    try:
        points = np.asarray(xyz, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"set_points: `{name}` is not an array of numbers. Give N × 3.") from None
    if points.size and (points.ndim != 2 or points.shape[1] != 3):
        raise InputError(f"set_points: `{name}` has shape {points.shape}. Give N × 3, in metres.")
    points = points.reshape(-1, 3)
    points = points.compress(np.isfinite(points @ np.ones(3)), axis=0)
    if len(points) > MOST_POINTS:
        raise InputError(
            f"set_points: `{name}` has {len(points):,} points, and the limit is {MOST_POINTS:,}. "
            "Crop it to the robot's reach, or thin it."
        )
    if (
        len(points)
        and (far := np.median(np.abs(points[:: len(points) // 99 + 1]).max(1))) > _FURTHEST
    ):
        raise InputError(f"set_points: `{name}` lies {far:.0f} m away. Give it in metres.")
    return points


def without(points: Array, bodies: Iterable[tuple[Array, Array]]) -> Array:
    """The points that are in no sphere. Each body is some spheres' centres and radii."""
    columns, kept = np.ascontiguousarray(points.T), np.ones(len(points), dtype=bool)
    for centers, radii in bodies:
        lower, upper = (centers.T - radii).min(axis=1), (centers.T + radii).max(axis=1)
        near = np.flatnonzero(((columns > lower[:, None]) & (columns < upper[:, None])).all(axis=0))
        for first in range(0, len(near), _AT_ONCE):
            some = points[chosen := near[first : first + _AT_ONCE]]
            squares = (some**2).sum(axis=1)[:, None] - 2 * some @ centers.T + (centers**2).sum(1)
            kept[chosen] &= (squares >= radii**2).all(axis=1)
    return points.compress(kept, axis=0)


class Cloud:
    """One `points` barrier's. Any one thread may set it, while another filters."""

    def __init__(self, obstacles: Sequence[SurfaceOutside], timeout: float) -> None:
        self._obstacles, self.timeout, self.padding = obstacles, timeout, obstacles[0].depth
        self.updates = 0
        self.unplaced: Array | None = None
        """Points that came while the robot's pose was unknown, and so still hold its own."""
        self._surfaces = deque([obstacles[0].surface], maxlen=3)
        """The older ones are kept so that the thread which sets the cloud frees them."""

    @property
    def points(self) -> Array:
        """Those that count."""
        return self._surfaces[-1].corners[:, 0]

    def replace(self, points: Array) -> None:
        """The tick sees either the old cloud or the new one, whole."""
        self._surfaces.append(Surface(points[:, None]))

    def take_up(self) -> None:
        """Give the barrier the latest."""
        latest = self._surfaces[-1]
        for obstacle in self._obstacles:
            obstacle.surface = latest

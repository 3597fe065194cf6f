"""A point cloud from a camera, less the points that are the robot's own."""

import warnings
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from pdl.arrays import Array, Indices
from pdl.barriers.surfaces import Surface, SurfaceOutside
from pdl.exceptions import InputError

MOST_POINTS = 2_000_000
_FURTHEST = 100.0
"""m. A cloud whose middle is further off is in millimetres."""
_AT_ONCE = 2048
"""Points that are measured against a link's spheres together."""
_LEAST_SURFACE = 1000
"""Points. Fewer are taken for separate things, and not for the samples of a surface."""
_SAMPLED, _NEIGHBOUR = 32, 4
"""A cloud's spacing is the median, over so many points, of the distance to this neighbour."""
_RADIUS_PER_SPACING = 0.7
"""With a smaller radius, even the points of a square grid leave holes."""

Body = tuple[Array, Array]
"""Some spheres' centres and radii."""


def _checked(name: str, xyz: ArrayLike) -> Array:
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


def _between(columns: Array, lower: Array, upper: Array) -> Indices:
    return np.flatnonzero(((columns > lower[:, None]) & (columns < upper[:, None])).all(axis=0))


def _gaps(points: Array, bodies: Iterable[Body], most: float) -> Array:
    """Each point's distance from the nearest sphere. Beyond `most`, it may read too high."""
    columns, gaps = np.ascontiguousarray(points.T), np.full(len(points), np.inf)
    for centers, radii in bodies:
        reach = radii + most
        near = _between(columns, (centers.T - reach).min(axis=1), (centers.T + reach).max(axis=1))
        for first in range(0, len(near), _AT_ONCE):
            chosen = near[first : first + _AT_ONCE]
            gaps[chosen] = np.minimum(
                gaps[chosen], (cdist(points[chosen], centers) - radii).min(axis=1)
            )
    return gaps


def _without_robot(points: Array, bodies: Iterable[Body], padding: float, known: Array) -> Array:
    """The points that are not the robot's own, which lie within `padding` of its spheres.

    So does an obstacle that the robot has come too near. If that were dropped too, the robot would
    eat its way in, so a point outside the spheres stays if a `known` one is as near to it.
    """
    gaps = _gaps(points, bodies, padding)
    kept, doubtful = gaps >= padding, np.flatnonzero((gaps > 0) & (gaps < padding))
    if len(doubtful) and len(known):
        shell = points[doubtful]
        nearby = known[_between(known.T, shell.min(axis=0) - padding, shell.max(axis=0) + padding)]
        kept[doubtful] = cKDTree(nearby).query(shell, distance_upper_bound=padding)[0] < padding
    return points.compress(kept, axis=0)


def _spacing(points: Array) -> float:
    sample = points[:: len(points) // _SAMPLED]
    distances = (cdist(one[None], points)[0] for one in sample)
    return float(np.median([np.partition(own, _NEIGHBOUR)[_NEIGHBOUR] for own in distances]))


class Cloud:
    """One `points` barrier's. Any one thread may set it, while another filters."""

    def __init__(self, name: str, obstacles: Sequence[SurfaceOutside], timeout: float) -> None:
        self._name, self._obstacles, self.timeout = name, obstacles, timeout
        self.updates, self._spacing_checked = 0, False
        self.unplaced: Array | None = None
        """Points that came while the robot's pose was unknown, and so still hold its own."""
        self._surfaces = deque([obstacles[0].surface], maxlen=3)
        """The older ones are kept so that the thread which sets the cloud frees them."""

    @property
    def points(self) -> Array:
        """Those that count."""
        return self._surfaces[-1].corners[:, 0]

    def checked(self, xyz: ArrayLike) -> Array:
        """The argument of `set_points`, as N × 3 finite numbers. The first is checked for gaps."""
        points = _checked(self._name, xyz)
        if not self._spacing_checked and len(points) >= _LEAST_SURFACE:
            self._spacing_checked, spacing = True, _spacing(points)
            if (needed := _RADIUS_PER_SPACING * spacing) > self._obstacles[0].depth:
                warnings.warn(
                    f"set_points: the points of `{self._name}` are {spacing:.3f} m apart, so a "
                    f"fingertip can slip between them. Give more, or a radius of {needed:.3f}.",
                    RuntimeWarning,
                    4,
                )
        return points

    def replace(self, points: Array, robot: Iterable[Body] | None) -> None:
        """The tick sees either the old cloud or the new one, whole. `robot` is None if unknown."""
        if robot is not None:
            known = self.points if self.unplaced is None else points[:0]
            points = _without_robot(points, robot, self._obstacles[0].depth, known)
        self._surfaces.append(Surface(points[:, None]))
        self.unplaced = points if robot is None else None

    def take_up(self) -> None:
        """Give the barrier the latest."""
        latest = self._surfaces[-1]
        for obstacle in self._obstacles:
            obstacle.surface = latest

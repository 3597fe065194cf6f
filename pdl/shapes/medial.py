"""The largest balls that fit inside a link. Their centres are on its medial axis.

Any ball inside a solid lies within one of these, so they are the only centres worth trying for
spheres that may stand out from the solid by a given distance.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pdl.arrays import Array, Indices
from pdl.shapes.volume import Volume, first_in_cells, scatter

_SHRINKS = 12
_SETTLED = 1e-5
"""m. A ball that no point enters further than this is not shrunk again."""
_BURIED = 1.5
"""Cells. A point deeper than this is on a face that other geometry hides."""
_MOST_SEEDS = 6000


class Balls(NamedTuple):
    """Balls inside a link."""

    centers: Array
    depths: Array
    """m from each centre to the surface, which is the ball's radius."""


def _shrunk(skin: KDTree, feet: Array, inward: Array, start: float) -> Array:
    """The centres of the largest empty balls that touch the skin at `feet` (Ma et al., 2012)."""
    radii, unsettled = np.full(len(feet), start), np.arange(len(feet))
    for _ in range(_SHRINKS):
        centers = feet[unsettled] + radii[unsettled, None] * inward[unsettled]
        distances, nearest = skin.query(centers)
        entered = distances < radii[unsettled] - _SETTLED
        unsettled = unsettled[entered]
        chords = skin.data[nearest[entered]] - feet[unsettled]
        radii[unsettled] = (chords**2).sum(axis=1) / (2 * (chords * inward[unsettled]).sum(axis=1))
    return feet + radii[:, None] * inward


def _seeds(points: Array, spacing: float) -> Indices:
    """Some of the points, evenly spread but in no lattice, so that the balls differ in size."""
    even = first_in_cells(points, spacing)
    return np.random.default_rng(0).permutation(even)[:_MOST_SEEDS]


def inner_balls(faces: Array, volume: Volume) -> Balls:
    """Balls that touch the surface from inside, at places all over it."""
    points, owners = scatter(faces, volume.cell)
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    lengths = np.linalg.norm(normals, axis=1)
    exposed = (volume.grid_depth(points) < _BURIED * volume.cell) & (lengths[owners] > 0)
    points, owners = points[exposed], owners[exposed]
    skin = KDTree(points[first_in_cells(points, volume.cell / 2)], leafsize=64)
    seeds = _seeds(points, volume.cell)
    feet, normals = points[seeds], normals[owners[seeds]] / lengths[owners[seeds], None]
    # The order of a triangle's corners is not trusted to tell which side is inside.
    step = 2 * volume.cell * normals
    ahead = volume.grid_depth(feet + step) > volume.grid_depth(feet - step)
    inward = np.where(ahead[:, None], normals, -normals)
    centers = _shrunk(skin, feet, inward, volume.deepest)
    depths = np.minimum(skin.query(centers)[0], volume.depth(centers))
    return Balls(np.vstack([centers, feet]), np.append(depths, np.zeros(len(feet))))

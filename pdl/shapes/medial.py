"""The largest balls that fit inside a link. Their centres are on its medial axis.

Any ball inside a solid lies within one of these, so they are the only centres worth trying for
spheres that may stand out from the solid by a given distance.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pdl.arrays import Array, Indices
from pdl.shapes.volume import Volume, first_in_cells, scatter

_SHRINKS, _NEIGHBOURS = 12, 8
_SETTLED = 1e-5
"""m. A ball that no point enters further than this is not shrunk again."""
_BURIED = 1.5
"""Cells. A point deeper than this is on a face that other geometry hides."""
_MOST_SEEDS, _BATCHES = 6000, 200


class Balls(NamedTuple):
    """Balls inside a link."""

    centers: Array
    depths: Array
    """m from each centre to the surface, which is the ball's radius."""


def _shrunk(skin: KDTree, feet: Array, inward: Array, start: float) -> Array:
    """The centres of the largest empty balls that touch the skin at `feet`."""
    radii, unsettled = np.full(len(feet), start), np.arange(len(feet))
    for _ in range(_SHRINKS):
        centers = feet[unsettled] + radii[unsettled, None] * inward[unsettled]
        distances, nearest = skin.query(centers)
        entered = distances < radii[unsettled] - _SETTLED
        unsettled = unsettled[entered]
        chords = skin.data[nearest[entered]] - feet[unsettled]
        radii[unsettled] = (chords**2).sum(axis=1) / (2 * (chords * inward[unsettled]).sum(axis=1))
    return feet + radii[:, None] * inward


def _from_skin(skin: KDTree, normals: Array, centers: Array, spacing: float) -> Array:
    """The distance to the surface, which is taken as a flat disc about each of its points."""
    _, nearest = skin.query(centers, range(1, min(_NEIGHBOURS, skin.n) + 1))
    chords = centers[:, None] - skin.data[nearest]
    heights = (chords * normals[nearest]).sum(axis=2)
    aside = np.linalg.norm(chords - heights[..., None] * normals[nearest], axis=2)
    return np.hypot(heights, np.maximum(aside - spacing / np.sqrt(2), 0)).min(axis=1)


def _seeds(points: Array, spacing: float) -> Indices:
    """Some of the points, evenly spread but in no lattice, so that the balls differ in size."""
    even = first_in_cells(points, spacing)
    return np.random.default_rng(0).permutation(even)[:_MOST_SEEDS]


def inner_balls(faces: Array, volume: Volume) -> Balls:
    """Balls that touch the surface from inside, at places all over it.

    Each of those places is given too, as a ball of no size, which serves for a sheet.
    """
    points, owners = scatter(faces, volume.cell)
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    lengths = np.linalg.norm(normals, axis=1)
    exposed = (volume.grid_depth(points) < _BURIED * volume.cell) & (lengths[owners] > 0)
    kept = np.flatnonzero(exposed)[first_in_cells(points[exposed], volume.cell / 2)]
    skin, normals = KDTree(points[kept], 64), normals[owners[kept]] / lengths[owners[kept], None]
    seeds = _seeds(skin.data, volume.cell)
    feet, step = skin.data[seeds], 2 * volume.cell * normals[seeds]
    # The order of a triangle's corners is not trusted to tell which side is inside.
    ahead = volume.grid_depth(feet + step) > volume.grid_depth(feet - step)
    inward = np.where(ahead[:, None], normals[seeds], -normals[seeds])
    centers = _shrunk(skin, feet, inward, volume.deepest)
    in_volume = [volume.depth(some) for some in np.array_split(centers, _BATCHES)]
    depths = np.minimum(_from_skin(skin, normals, centers, volume.cell), np.concatenate(in_volume))
    return Balls(np.vstack([centers, feet]), np.append(depths, np.zeros(len(feet))))

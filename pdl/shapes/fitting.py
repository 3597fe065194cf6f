"""Enclose a link's surface in a few spheres that stand out from it as little as they can.

A sphere whose centre c lies `depth(c)` inside the link, and which reaches a point p, stands out by
|p − c| − depth(c). Each point goes to the sphere for which that is least, and the centres minimise
the sum of its eighth powers: first among a grid of places, then by ever smaller steps. Lengths are
compared in whole grains, so that a processor's last bits do not steer the search.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pdl.arrays import Array
from pdl.shapes.meshes import directions, triangles
from pdl.shapes.volume import Volume, edge_lengths, led_by, thinned
from pdl.urdf.collision import Part

DECIMALS = 4
"""Spheres are stored to 0.1 mm."""
COUNTS = (8, 16, 24)
"""The tick takes a link's spheres eight at a time, so more are used only if these fall short."""
MEDIAN_GAP, WORST_GAP = 0.018, 0.027
"""m by which the spheres may stand out: towards the median plane, and anywhere."""
_SNUG = 0.005
"""m. A fit this close needs no further sphere."""
GRAIN = 1e-5
"""m."""
_SKIN = 3e-4
"""m by which the spheres clear every point tried. Smaller triangles need no further splitting."""
_PLACES, _POINTS = 1500, 1500
_ADDED_POINTS = 60
_STEPS = (2.0, 1.0, 1.0, 0.5, 0.5, 0.25, 0.25)
"""In cells of the link's grid."""
_SWEEPS = 3
_MOVES = np.array(sorted(itertools.product((0, -1, 1), repeat=3), key=np.count_nonzero))
"""Staying comes first, and so wins a tie."""


class Gaps(NamedTuple):
    """How near, in metres, the link can come to a plane that its spheres touch."""

    median: float
    worst: float


def plane_gaps(spheres: Array, points: Array) -> Gaps:
    """Over 2,000 orientations of the plane. `points` are the link's corners, or its hull's."""
    normals = directions(2000).T
    reach = (spheres[:, :3] @ normals + spheres[:, 3:]).max(axis=0)
    gaps = reach - (points @ normals).max(axis=0)
    return Gaps(float(np.median(gaps)), float(gaps.max()))


def _about(count: int, points: Array, spacing: float) -> Array:
    while len(few := thinned(points, spacing)) > count:
        spacing *= 1.2
    return few


def _best(costs: Array, others: Array) -> int:
    """The row of `costs` that does most for the points, beside the other spheres' rows."""
    return int(np.minimum(costs, others.min(axis=0, initial=np.inf)).sum(axis=1).argmin())


def choose_rows(
    costs: Array, count: int, suffice: Callable[[list[int]], bool] | None = None
) -> list[int]:
    """Rows whose least costs have a small sum: added one by one, then each replaced in turn."""
    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(_best(costs, costs[chosen]))
        if suffice and suffice(chosen):
            break
    for _ in range(_SWEEPS * len(chosen)):
        chosen = chosen[1:]
        chosen.append(_best(costs, costs[chosen]))
    return chosen


class _Search:
    def __init__(self, volume: Volume) -> None:
        self.volume = volume
        self.places = _about(_PLACES, volume.interior, 2 * volume.cell)
        self.points = _about(_POINTS, volume.surface, 2 * volume.cell)
        self.costs = self._costs(self.places, self.points)

    def standing_out(self, centers: Array, points: Array) -> Array:
        """In grains, for each centre and each point."""
        return np.rint((cdist(centers, points) - self.volume.depth(centers)[:, None]) / GRAIN)

    def _costs(self, centers: Array, points: Array) -> Array:
        return np.square(np.square(np.square(np.maximum(self.standing_out(centers, points), 0))))

    def on_grid(self, count: int) -> Array:
        """The best of all places for so many centres, or for fewer if they fit snugly."""

        def is_snug(chosen: list[int]) -> bool:
            served = self.standing_out(self.places[chosen], self.points).min(axis=0)
            return bool(served.max() < _SNUG / GRAIN)

        return self.places[choose_rows(self.costs, count, is_snug)]

    def refined(self, centers: Array) -> Array:
        """Move the centres off the grid, while taking in the points that they serve worst."""
        centers, points, surface = centers.copy(), self.points, self.volume.surface
        for step in _STEPS:
            served = self.standing_out(centers, surface).min(axis=0)
            worst = surface[np.argsort(-served, kind="stable")[: 20 * _ADDED_POINTS]]
            points = np.vstack([points, _about(_ADDED_POINTS, worst, 2 * self.volume.cell)])
            costs = self._costs(centers, points)
            for index in list(range(len(centers))) * _SWEEPS:
                moved = centers[index] + step * self.volume.cell * _MOVES
                tried = self._costs(moved, points)
                best = _best(tried, np.delete(costs, index, axis=0))
                centers[index], costs[index] = moved[best], tried[best]
        return np.round(centers, DECIMALS)


def _halved(faces: Array) -> Array:
    longest = np.rint(edge_lengths(faces) / GRAIN).argmax(axis=1)
    apex, left, right = led_by(faces, longest).transpose(1, 0, 2)
    middle = (left + right) / 2
    return np.concatenate([np.stack([apex, end, middle], axis=1) for end in (left, right)])


def take_in(radii: Array, depths: Array, distances: Array, skin: float) -> None:
    """Grow `radii` in place. A point goes to the sphere that then passes its depth by the least."""
    loose = distances[(distances + skin > radii).all(axis=1)]
    owner = np.rint((loose - depths) / GRAIN).argmin(axis=1)
    np.maximum.at(radii, owner, loose[np.arange(len(loose)), owner] + skin)


def grown_radii(centers: Array, radii: Array, depths: Array, faces: Array, skin: float) -> Array:
    """Radii, no less than these, with which every piece of every triangle lies in one sphere.

    A sphere that holds a triangle's corners holds the triangle. Any other triangle is halved.
    """
    radii = radii.copy()
    while len(faces):
        distances = cdist(faces.reshape(-1, 3), centers)
        take_in(radii, depths, distances, skin)
        held = (distances.reshape(len(faces), 3, -1) <= radii).all(axis=1).any(axis=1)
        faces = _halved(faces[~held])
    return radii


def _radii(centers: Array, volume: Volume, faces: Array) -> Array:
    radii, depths = np.zeros(len(centers)), volume.depth(centers)
    take_in(radii, depths, cdist(volume.surface, centers), _SKIN)
    return grown_radii(centers, radii, depths, faces, _SKIN)


def rounded_out(spheres: Array, decimals: int = DECIMALS) -> Array:
    """Spheres that enclose these, to so many decimals of a metre."""
    centers = np.round(spheres[:, :3], decimals)
    radii = spheres[:, 3] + np.linalg.norm(centers - spheres[:, :3], axis=1)
    radii = np.ceil(np.round(radii * 10**decimals, 6)) / 10**decimals
    return np.column_stack([centers, radii]) + 0.0  # which turns −0 into 0


def fit_spheres(parts: Sequence[Part], counts: Sequence[int] = COUNTS) -> Array:
    """Rows of x, y, z and radius that enclose the parts' whole surface, in the link's frame."""
    if all(part.kind == "sphere" for part in parts) and len(parts) <= counts[-1]:
        return rounded_out(np.array([[*part.placement[:3, 3], *part.size] for part in parts]))
    faces = triangles(parts)
    volume = Volume(faces)
    search = _Search(volume)
    for count in counts:
        centers = search.refined(search.on_grid(count))
        spheres = np.column_stack([centers, _radii(centers, volume, faces)])
        spheres = rounded_out(spheres[spheres[:, 3] > 0])
        worst = (spheres[:, 3] - volume.depth(spheres[:, :3])).max()
        if worst <= WORST_GAP and plane_gaps(spheres, volume.extremes).median <= MEDIAN_GAP:
            break
    return spheres

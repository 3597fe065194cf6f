"""Enclose a finger, a tool or a palm in many small spheres that stand out from it by 2 mm.

Each sphere is one of the link's inner balls, enlarged by an allowance. The search lowers the
allowance until it is `TIGHT` or the spheres run out, and then uses as few as it can. A slender
tip is held to `TIGHT` throughout, so it is the rest of a large link that is fitted more loosely.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from pdl.arrays import Array
from pdl.shapes.covering import Cover
from pdl.shapes.fitting import GRAIN, grown_radii, rounded_out, take_in
from pdl.shapes.medial import Balls, inner_balls
from pdl.shapes.meshes import triangles
from pdl.shapes.volume import Volume, scatter, thinned
from pdl.urdf.collision import Part

TIGHT = 0.002
"""m by which the spheres may stand out, where there are enough of them."""
MOST_WITH_TIP, MOST_WITHOUT = 128, 96
"""Spheres for one link. A sharp edge needs one for every 5 mm to stay within `TIGHT`."""
CLUSTER = 8
"""The tick takes so many consecutive spheres at a time, and skips those that are far together."""
_LEAST_ALLOWANCE = TIGHT - 2e-4
"""m. The rest of `TIGHT` is for the surface between the points that the search covers."""
_LOOSEST = 0.015
"""m, the most from which a search begins. Over `_RAMP`, it leaves a tip clear of larger spheres."""
_LEAST_WITH_TIP = 64
"""Spheres. Of fewer, a tip would leave too few for the rest."""
_TIP_LENGTH, _TIP_WIDTH = 0.015, 0.04
"""m. The end of a link that is furthest from its origin is a tip if it is no wider than this."""
_RAMP = 0.03
"""m behind the tip over which the allowance rises to that of the rest."""
_TIP_SPACING = 4.5e-4
"""m between the points on a tip."""
_SKIN = 3e-5
"""m by which the spheres clear every point tried."""
_STEPS_PER_SPHERE = 30
_AT_ONCE = 500
"""Points or triangles, so that their distances fit the processor's cache."""
_DECIMALS = 5


def _tip_start(volume: Volume) -> float:
    """How far from the link's origin its tip begins. Infinite if it has none."""
    reaches = np.linalg.norm(volume.surface, axis=1)
    start = reaches.max() - _TIP_LENGTH
    width = np.ptp(volume.surface[reaches > start], axis=0).max()
    return float(start) if width <= _TIP_WIDTH else np.inf


def _points(faces: Array, volume: Volume, tip_start: float) -> Array:
    """All over the surface, and closest together on the tip."""
    at_tip = faces[np.linalg.norm(faces, axis=2).max(axis=1) > tip_start]
    on_tip = scatter(at_tip, _TIP_SPACING)[0]
    on_tip = on_tip[np.linalg.norm(on_tip, axis=1) > tip_start]
    return np.vstack([volume.surface, thinned(on_tip, _TIP_SPACING / 2) if len(on_tip) else on_tip])


def _search(
    points: Array, balls: Balls, tip_start: float, most: int, allowance: float
) -> Array | None:
    """The tightest spheres found that hold the points, and of those the fewest.

    None if `most` do not hold them even with the first `allowance`.
    """
    centers, best = np.rint(balls.centers / GRAIN), None
    behind_tip = tip_start - np.linalg.norm(balls.centers, axis=1) - balls.depths
    looseness = np.clip(behind_tip / _RAMP, 0, 1)

    def radii(allowance: float) -> Array:
        allowances = _LEAST_ALLOWANCE + looseness * (allowance - _LEAST_ALLOWANCE)
        return np.rint((balls.depths + allowances) / GRAIN)

    count = most
    cover = Cover(
        np.rint(points / GRAIN), centers, radii(allowance), round(_LEAST_ALLOWANCE / GRAIN)
    )
    for _ in range(_STEPS_PER_SPHERE * most):
        while cover.is_complete():
            best = GRAIN * cover.balls
            if allowance > _LEAST_ALLOWANCE:
                factor = 0.98 * np.cbrt(len(best) / most)  # lower while many spheres are spare
                allowance = max(round(factor * allowance, _DECIMALS), _LEAST_ALLOWANCE)
                cover.shrink(radii(allowance))
            elif count := len(best) - 1:
                cover.drop()
            else:
                return best
        if len(cover.chosen) >= count:
            cover.drop()
        cover.extend()
    return best


def clustered(spheres: Array) -> Array:
    """The same spheres, in an order in which each run of `CLUSTER` lies close together."""
    if len(spheres) <= CLUSTER:
        return spheres
    longest = np.rint(np.ptp(spheres[:, :3], axis=0) / GRAIN).argmax()
    spheres = spheres[np.argsort(spheres[:, longest], kind="stable")]
    middle = CLUSTER * (-(-len(spheres) // CLUSTER) // 2)
    return np.vstack([clustered(spheres[:middle]), clustered(spheres[middle:])])


def _enclosing(spheres: Array, points: Array, faces: Array) -> Array:
    """The spheres, each trimmed to the points that need it and then grown to hold the triangles."""
    centers, planned, radii = spheres[:, :3], spheres[:, 3], np.zeros_like(spheres[:, 3])
    for first in range(0, len(points), _AT_ONCE):
        take_in(radii, planned, cdist(points[first : first + _AT_ONCE], centers), _SKIN)
    for first in range(0, len(faces), _AT_ONCE):
        radii = grown_radii(centers, radii, planned, faces[first : first + _AT_ONCE], _SKIN)
    return rounded_out(np.column_stack([centers, radii])[radii > 0], _DECIMALS)


def fit_fine(parts: Sequence[Part], most: int, loosest: float) -> Array | None:
    """Rows of x, y, z and radius that enclose the parts' whole surface, in the link's frame.

    None if `most` spheres would stand out by more than `loosest`, in metres.
    """
    faces = triangles(parts)
    volume = Volume(faces)
    balls, tries = inner_balls(faces, volume), [(np.inf, min(most, MOST_WITHOUT))]
    if most >= _LEAST_WITH_TIP and np.isfinite(start := _tip_start(volume)):
        tries.insert(0, (start, most))
    for tip_start, count in tries:
        points = _points(faces, volume, tip_start)
        found = _search(points, balls, tip_start, count, min(loosest, _LOOSEST))
        if found is not None:
            return clustered(_enclosing(found, points, faces))
    return None

"""One robot's spheres and pairs of links. Both are worked out once, and then cached."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.shapes.admitting import Admission, Admitter
from pdl.shapes.fine import TIGHT, fit_fine
from pdl.shapes.fitting import DECIMALS, Gaps, fit_spheres, plane_gaps, rounded_out
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.meshes import fingerprint, triangles
from pdl.shapes.pairs import Body, Verdict, judge_pairs
from pdl.shapes.solids import Solid
from pdl.shapes.sweeping import Travel, swept_spheres
from pdl.shapes.volume import hull_of
from pdl.storage.cache import remembered
from pdl.storage.files import md5
from pdl.urdf.collision import Part


class Shaped(NamedTuple):
    """A link's geometry, and the spheres that enclose it."""

    parts: list[Part]
    spheres: Array
    gaps: Gaps


@cache
def _method() -> list[str]:
    """What other code has worked out is not taken from the cache."""
    return [md5(file) for file in sorted(Path(__file__).parent.glob("*.py"))]


def as_parts(spheres: Iterable[Sequence[float]]) -> list[Part]:
    """Rows of x, y, z and radius as collision geometry."""
    parts = []
    for *center, radius in spheres:
        placement = np.eye(4)
        placement[:3, 3] = center
        parts.append(Part("sphere", (radius,), placement))
    return parts


def shape_link(parts: Sequence[Part], own: Sequence[Sequence[float]] = ()) -> Shaped:
    """Spheres fitted to `parts`, and after them the user's `own`."""

    def fit() -> tuple[list[list[float]], Gaps]:
        spheres, hull = fit_spheres(parts), hull_of(triangles(parts).reshape(-1, 3))
        return spheres.tolist(), plane_gaps(spheres, hull.points[hull.vertices])

    rows, gaps = (
        remembered("spheres", [_method(), fingerprint(parts)], fit) if parts else ([], (0, 0))
    )
    spheres = rounded_out(np.array([*rows, *own], dtype=float))
    return Shaped([*parts, *as_parts(own)], spheres, Gaps(*gaps))


def fine_spheres(
    parts: Sequence[Part], own: Sequence[Sequence[float]], most: int
) -> list[list[float]]:
    """At most `most` small spheres fitted to `parts`, and after them the user's `own`.

    Empty if the link's coarse spheres are within `TIGHT` already, or if so few are no better.
    """

    def fit() -> list[list[float]]:
        spheres = fit_fine(parts, most, coarse)
        return [] if spheres is None else spheres.tolist()

    if (coarse := round(shape_link(parts).gaps.worst, DECIMALS) if parts else 0) <= TIGHT:
        return []
    if not (rows := remembered("fine", [_method(), fingerprint(parts), most], fit)):
        return []
    return rows + rounded_out(np.reshape(own, (-1, 4))).tolist()


def swept_parts(parts: Sequence[Part], link: str, travel: Travel) -> list[Part]:
    """Copies of a link's geometry, spread over the travel of the locked joints above it."""
    extent = float(np.linalg.norm(triangles(parts), axis=2).max())
    placements = travel.of_geometry(link, extent).placements
    return [part._replace(placement=at @ part.placement) for at in placements for part in parts]


def sweep_link(still: Shaped, link: str, travel: Travel) -> Shaped:
    """A link's shape over the whole travel of the locked joints above it."""
    parts, sweep = swept_parts(still.parts, link, travel), travel.of_spheres(link, still.spheres)

    def fit() -> tuple[list[list[float]], Gaps]:
        spheres = swept_spheres(still.spheres, sweep)
        return spheres.tolist(), plane_gaps(spheres, Solid(parts).corners)

    rows, gaps = remembered("swept", [_method(), fingerprint(parts), still.spheres.tolist()], fit)
    return Shaped(parts, np.array(rows), Gaps(*gaps))


def _bodies(links: Mapping[str, Shaped]) -> dict[str, Body]:
    return {name: Body(name, one.spheres, Solid(one.parts)) for name, one in links.items()}


def _inputs(urdf: str, links: Mapping[str, Shaped]) -> list[object]:
    shapes = [[name, fingerprint(one.parts), one.spheres.tolist()] for name, one in links.items()]
    return [_method(), urdf, shapes]


def verdicts(urdf: str, links: Mapping[str, Shaped]) -> dict[tuple[str, str], Verdict]:
    """On each two links that move against each other and are not adjacent."""

    def judge() -> list[tuple[str, str, Verdict]]:
        return judge_pairs(urdf, Kinematics(Model(urdf)), _bodies(links))

    found = remembered("pairs", _inputs(urdf, links), judge)
    return {(first, second): Verdict(*verdict) for first, second, verdict in found}


def admission(urdf: str, pair: Mapping[str, Shaped], verdict: Verdict, q: Array) -> Admission:
    """The verdict on two links, changed to admit each row of q in which they are clear."""

    def admit() -> Admission:
        return Admitter(Kinematics(Model(urdf)), *_bodies(pair).values()).admit(verdict, q)

    changed, *rest = remembered("poses", [_inputs(urdf, pair), verdict, q.tolist()], admit)
    return Admission(Verdict(*changed), *rest)

"""One robot's spheres and pairs of links. Both are worked out once, and then cached."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.shapes.fitting import Gaps, fit_spheres, plane_gaps, rounded_out
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.meshes import fingerprint, triangles
from pdl.shapes.pairs import Body, Verdict, judge_pairs
from pdl.shapes.solids import Solid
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


def verdicts(urdf: str, links: Mapping[str, Shaped]) -> dict[tuple[str, str], Verdict]:
    """On each two links that move against each other and are not adjacent."""

    def judge() -> list[tuple[str, str, Verdict]]:
        bodies = {name: Body(name, one.spheres, Solid(one.parts)) for name, one in links.items()}
        return judge_pairs(urdf, Kinematics(Model(urdf)), bodies)

    shapes = [[name, fingerprint(one.parts), one.spheres.tolist()] for name, one in links.items()]
    found = remembered("pairs", [_method(), urdf, shapes], judge)
    return {(first, second): Verdict(*verdict) for first, second, verdict in found}

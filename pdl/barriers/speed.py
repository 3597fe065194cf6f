"""A limit on the speed of points of the robot: h = limit − ‖v‖, in m/s.

That gradient says nothing of a push across v, which one tick can make large. So v is also held
along fixed directions, which together bound it to within 7% of the limit whichever way it turns.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from pdl.arrays import Array
from pdl.barriers.base import NOW, Extended, Outlook, RowLabel, least_in_rows
from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.obstacles import Distance, Obstacle, dots, length
from pdl.barriers.spheres import Check, Spheres
from pdl.dynamics.model import Model

_GOLDEN = (1 + 5**0.5) / 2
_STEP = 1e-6
"""s of the difference that gives a Jacobian's rate."""


def _directions() -> Array:
    """An icosahedron's 12 corners, and the middles of its 30 edges."""
    sides = itertools.product((1, -1), (_GOLDEN, -_GOLDEN), range(3))
    corners = [np.roll([0, short, long], turn) for short, long, turn in sides]
    pairs = itertools.combinations(corners, 2)
    found = np.array([*corners, *(a + b for a, b in pairs if np.isclose(np.linalg.norm(a - b), 2))])
    return found / np.linalg.norm(found, axis=1, keepdims=True)


class SpeedBound(Obstacle):
    """φ = depth − n · v, where `size` is n, or zero for v's own direction. The normal is ∂φ/∂v."""

    def __init__(self, direction: Array, limit: float) -> None:
        super().__init__(np.zeros(3), direction)
        self.depth = limit

    def distance(self, offsets: Array, velocities: Array) -> Distance:
        along = np.broadcast_to(self.size, velocities.shape)
        if not self.size.any():
            along = length(velocities, velocities).normal
        return Distance(self.depth - dots(along, velocities), -along, np.zeros(len(offsets)))


def _corners(spheres: Spheres) -> Spheres:
    """Of the box round some spheres. No point of a rigid box is faster than all its corners."""
    centers, radii = spheres.centers, spheres.radii[:, None]
    ends = zip((centers - radii).min(axis=0), (centers + radii).max(axis=0), strict=True)
    corners = np.unique(list(itertools.product(*ends)), axis=0)
    return spheres._replace(centers=corners, radii=np.zeros(len(corners)))


class SpeedLimit(BodyBarrier):
    """A row for each link, or one for a frame."""

    relative_degree = 1

    def __init__(self, model: Model, guarded: Sequence[Spheres], limit: float) -> None:
        bounds = [SpeedBound(direction, limit) for direction in (np.zeros(3), *_directions())]
        checks = [
            Check(row, points, bound, np.ones((len(points.radii), 1), dtype=bool))
            for row, points in enumerate(map(_corners, guarded))
            for bound in bounds
        ]
        super().__init__(model, checks, [f"speed {spheres.link}" for spheres in guarded])

    def row_labels(self) -> list[RowLabel]:
        return [label._replace(unit="m/s") for label in super().row_labels()]

    def checks_of(self, spheres: Spheres, row: int) -> list[Check]:
        return super().checks_of(_corners(spheres), row)

    def components(
        self, alpha_e: float, q: Array, dq: Array, context: Array, outlook: Outlook = NOW
    ) -> Extended:
        found = super().components(0.0, q, dq, context)
        return found._replace(extended=found.h)

    def evaluate(self, q: Array, dq: Array, context: Array) -> tuple[Array, Array, Array]:
        found = self.components(0.0, q, dq, context)
        least = least_in_rows(found.h, self.component_rows)
        normals = self._from_obstacles(self._relative(q, dq, context, 0), context, NOW).normal
        after, before = (
            self._relative(q + s * dq, dq, context, 0).jacobian for s in (_STEP, -_STEP)
        )
        by_position = np.einsum("ni,nij->nj", normals, (after - before) / (2 * _STEP))  # ∂v/∂q = J̇
        return found.h[least], by_position[least], found.jacobian[least]

"""Barriers that keep whole links clear of an obstacle, or of one another."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdl.arrays import Array, Indices, Mask
from pdl.barriers.base import NOW, CompoundBarrier, Extended, Outlook, RowLabel
from pdl.barriers.dodging import BallPath, Beside, escape_of, swept
from pdl.barriers.obstacles import Distance, Obstacle, dots, length
from pdl.barriers.spheres import OBSTACLE_STATE, Check, Points, Pose, Spheres
from pdl.dynamics.model import Model


class _Table(NamedTuple):
    """One entry for each component: a sphere against an obstacle or another sphere."""

    row: Indices
    sphere: Indices
    other: Indices
    """Index of an obstacle, or of a sphere."""
    reach: Array
    """m that the radii take from the distance."""
    held: Mask
    joints: Indices
    centers: Array
    """These two have an entry for each sphere."""


class BodyBarrier(CompoundBarrier):
    """A row for each name: the least distance, in metres, among the components of its checks.

    All checks are against obstacles, or all against links. With a `slot`, the obstacles' centre
    and velocity are read from that place in the context.
    """

    def __init__(
        self, model: Model, checks: Sequence[Check], names: Sequence[str], slot: int | None = None
    ) -> None:
        super().__init__(model)
        self.checks, self.slot, self._names = checks, slot, names
        others = {id(check.other): check.other for check in checks}.values()
        self.obstacles = [other for other in others if isinstance(other, Obstacle)]
        self.held: Sequence[Check] = ()
        """The checks of objects that the robot holds. They count in its links' rows."""

    def hold(self, checks: Sequence[Check]) -> None:
        """Replace `held`."""
        self.held = checks
        vars(self).pop("_table", None)

    def checks_of(self, spheres: Spheres, row: int) -> list[Check]:
        """What would keep some further spheres from all the obstacles."""
        used = np.ones((len(spheres.radii), 1), dtype=bool)
        return [Check(row, spheres, obstacle, used) for obstacle in self.obstacles]

    @cached_property
    def _table(self) -> _Table:
        marked = [(check, False) for check in self.checks] + [(check, True) for check in self.held]
        marked.sort(key=lambda pair: pair[0].row)
        ends = [end for check, _ in marked for end in (check.spheres, check.other)]
        links = {end.link: end for end in ends if isinstance(end, Spheres)}
        counts = [len(spheres.radii) for spheres in links.values()]
        first = dict(zip(links, np.cumsum([0, *counts])[:-1], strict=True))
        none = np.zeros(0, dtype=int)  # a telescope's `self_collision` may have no check
        entries: list[tuple[np.ndarray, ...]] = [(none, none, none, np.zeros(0), none > 0)]
        for check, held in marked:
            (own, theirs), other = np.nonzero(check.used), check.other
            theirs += (
                first[other.link] if isinstance(other, Spheres) else self.obstacles.index(other)
            )
            own += first[check.spheres.link]
            rows, reach = np.full(len(own), check.row), check.reach[check.used]
            entries.append((rows, own, theirs, reach, np.full(len(own), held)))
        joints = np.repeat([spheres.joint for spheres in links.values()], counts).astype(int)
        centers = np.vstack([np.zeros((0, 3)), *(one.centers for one in links.values())])
        columns: list[np.ndarray] = [
            *map(np.concatenate, zip(*entries, strict=True)),
            joints,
            centers,
        ]
        return _Table(*columns)

    @property
    def component_rows(self) -> Indices:
        return self._table.row

    @property
    def held_components(self) -> Mask:
        return self._table.held

    def row_labels(self) -> list[RowLabel]:
        return [RowLabel(name, "m") for name in self._names]

    def state(self, context: Array) -> tuple[Array, Array]:
        """Where the obstacles' centre is, and its velocity."""
        if self.slot is None:
            return self.obstacles[0].center, np.zeros(3)
        state = np.asarray(context[self.slot : self.slot + len(OBSTACLE_STATE)])
        return state[:3], state[3:]

    def moves(self, context: Array) -> bool:
        return self.slot is not None and bool(np.any(self.state(context)[1]))

    def _from_obstacles(self, relative: Points, context: Array, outlook: Outlook) -> Distance:
        count = len(self.component_rows)
        found = Distance(np.empty(count), np.empty((count, 3)), np.empty(count))
        for index, obstacle in enumerate(self.obstacles):
            chosen = self._table.other == index
            own = obstacle.in_world(relative.position[chosen], relative.velocity[chosen])
            if isinstance(obstacle, BallPath) and (sine := self._cone(context, outlook)):
                points = Beside.of(relative.position[chosen], self.state(context)[1])
                own = swept(obstacle, own, points, sine, outlook.escapes.get(self))
            for whole, values in zip(found, own, strict=True):
                whole[chosen] = values
        return found

    def _relative(self, q: Array, dq: Array, context: Array, seconds: float) -> Points:
        """Each component's sphere, seen from its obstacle's centre or from its other sphere."""
        table = self._table
        points = Pose(self.model, q, dq).points(table.joints, table.centers)
        if not self.obstacles:
            return Points(*(values[table.sphere] - values[table.other] for values in points))
        center, own = self.state(context)
        position, velocity, acceleration, jacobian = (values[table.sphere] for values in points)
        return Points(position - center - seconds * own, velocity - own, acceleration, jacobian)

    def _cone(self, context: Array, outlook: Outlook) -> float:
        """The dodge over the obstacle's speed, if that is faster. Otherwise 0."""
        speed = float(np.linalg.norm(self.state(context)[1]))
        return outlook.dodge / speed if outlook.dodge and speed > outlook.dodge else 0.0

    def escape(self, q: Array, dq: Array, context: Array, outlook: Outlook) -> Array | None:
        """One way out of a moving ball's path, if any spheres are in it."""
        paths = [k for k, obstacle in enumerate(self.obstacles) if isinstance(obstacle, BallPath)]
        if not (paths and self._cone(context, outlook)):
            return None
        chosen = self._table.other == paths[0]
        relative = self._relative(q, dq, context, outlook.seconds)
        points = Beside.of(relative.position[chosen], self.state(context)[1])
        h = self.components(0.0, q, dq, context, outlook).h[chosen]
        return escape_of(points, h, relative.velocity[chosen])

    def components(
        self, alpha_e: float, q: Array, dq: Array, context: Array, outlook: Outlook = NOW
    ) -> Extended:
        table, relative = self._table, self._relative(q, dq, context, outlook.seconds)
        if self.obstacles:
            found = self._from_obstacles(relative, context, outlook)
        else:
            found = length(relative.position, relative.velocity)
        h, rate = found.value - table.reach, dots(found.normal, relative.velocity)
        drift = found.curvature + dots(found.normal, relative.acceleration)
        jacobian = np.einsum("ni,nij->nj", found.normal, relative.jacobian)
        return Extended(h, rate + alpha_e * h, drift + alpha_e * rate, jacobian)

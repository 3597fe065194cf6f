"""How close the true geometry comes to each obstacle, and to itself, over a motion.

No fitted sphere is used, and meshes are read by two loaders. A distance changes no faster than
the bodies move, so most ticks are ruled out by their neighbours and never measured.
"""

import bisect
import heapq
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pdl.arrays import Array
from pdl.barriers.specs import Spec, center_of, rotation_of, sides_of
from pdl.dynamics.model import Model
from pdl.exceptions import NonFiniteError
from pdl.shapes.coal_meshes import read_with_coal
from pdl.shapes.kinematics import Kinematics, Places
from pdl.shapes.solids import Fixture, Solid, placement
from pdl.urdf.collision import Part

FAR = 0.05
"""m. Greater distances are not told apart."""
TOLERANCE = 0.1
"""The least distance is found to within this share of itself, so its sign is always right."""
_DEPTH_TOLERANCE = 2e-4
"""m, for a contact."""
_SPECK = 1e-4
"""m. A ball is measured from a speck at its centre, which gives its depth in any mesh."""
_TICKS_AT_ONCE = 256

_Least = tuple[float, int | None]
"""A distance and its tick."""


class Closest(NamedTuple):
    """The nearest that one link came to an obstacle or to another link."""

    name: str
    """As the row of h is named, such as `barriers[1] sphere forearm`."""
    distance: float
    """m. Zero or less if they touched, and `FAR` if they stayed further apart."""
    tick: int | None
    """The row of q at which that was. None if they stayed `FAR` apart."""


class Guard(NamedTuple):
    """A link that is kept on one side of an obstacle, or apart from another link."""

    name: str
    link: str
    other: str | Spec
    """A link, or the obstacle's entry in `barriers`."""
    slot: int | None = None
    """Where in the context the obstacle's position is, if it can move."""

    @property
    def links(self) -> list[str]:
        """The one or two that it is about."""
        return [self.link, self.other] if isinstance(self.other, str) else [self.link]


def _floor(best: float) -> float:
    """Ticks that cannot be under this are not worth measuring."""
    return best - max(TOLERANCE * abs(best), _DEPTH_TOLERANCE if best <= 0 else 0)


def _search(measure: Callable[[int, float], float], path: list[float], start: _Least) -> _Least:
    """The least of `measure(tick, best so far)`, which changes by no more than `path` grows."""
    best, found = start

    def at(tick: int) -> float:
        nonlocal best, found
        if (value := measure(tick, best)) < best:
            best, found = value, tick
        return value

    def span(left: int, right: int, at_left: float, at_right: float) -> tuple[Any, ...]:
        least = (at_left + at_right - (path[right] - path[left])) / 2
        return least, left, right, at_left, at_right

    spans = [span(0, len(path) - 1, at(0), at(len(path) - 1))]
    while spans and spans[0][0] < _floor(best):
        least, left, right, at_left, at_right = heapq.heappop(spans)
        if right - left > 1:
            tick = bisect.bisect(path, path[left] + at_left - least, left + 1, right - 1)
            value = at(tick)
            heapq.heappush(spans, span(left, tick, at_left, value))
            heapq.heappush(spans, span(tick, right, value, at_right))
    return best, found


def _between(first: Solid, here: Places, second: Solid, there: Places, padding: float) -> _Least:
    """The least distance between two solids, less `padding`."""
    # The smaller one's turning moves its surface less. A fixture stays first, to judge contacts.
    if first.radius < second.radius and not isinstance(first, Fixture):
        return _between(second, there, first, here, padding)
    centers = there.carry(second.center[None])[:, 0] - here.position
    centers = np.einsum("nji,nj->ni", here.rotation, centers)
    outside = np.maximum(np.abs(centers - first.center) - first.half_sides, 0)
    ticks = np.flatnonzero((outside**2).sum(axis=1) < (FAR + second.radius + padding) ** 2)
    if not len(ticks):
        return FAR, None
    rotation, position = there.at(ticks).seen_from(here.at(ticks))
    chords = np.sqrt((np.diff(rotation, axis=0) ** 2).sum(axis=(1, 2)) / 2)
    steps = np.linalg.norm(np.diff(centers[ticks], axis=0), axis=1) + second.radius * chords
    path = [0.0, *np.cumsum(steps).tolist()]

    @cache
    def of_hulls(tick: int) -> float:
        return first.hull_distance(second, placement(rotation[tick], position[tick])) - padding

    def of_surfaces(tick: int, best: float) -> float:
        if (bound := of_hulls(tick)) >= best:
            return bound
        most = max(best, 0) * (1 + 3 * TOLERANCE) + padding + _DEPTH_TOLERANCE
        where = placement(rotation[tick], position[tick])
        apart = first.distance(second, where, most)
        return (apart if apart > 0 else -first.depth(second, where)) - padding

    least, tick = _search(lambda tick, _: of_hulls(tick), path, (FAR, None))
    if tick is not None and not (first.convex and second.convex):
        exact = of_surfaces(tick, FAR)
        least, tick = _search(of_surfaces, path, (exact, tick) if exact < FAR else (FAR, None))
    return least, None if tick is None else int(ticks[tick])


def _within(solid: Solid, where: Places, room: Callable[[Array], Array]) -> _Least:
    """The least `room` that a link has in a convex region, which is at a corner of its hull."""
    bounds = room(where.carry(solid.center[None]))[:, 0] - solid.radius
    order, best, found = np.argsort(bounds), FAR, None
    for first in range(0, len(order), _TICKS_AT_ONCE):
        ticks = order[first : first + _TICKS_AT_ONCE]
        if bounds[ticks[0]] >= best:
            break
        least = room(where.at(ticks).carry(solid.corners)).min(axis=1)
        if least.min() < best:
            best, found = float(least.min()), int(ticks[least.argmin()])
    return best, found


def _above(solid: Solid, where: Places, normal: Array, height: float) -> _Least:
    """`_within` for the half-space normal · p ≥ height, without placing any corner."""
    normals, heights = normal @ where.rotation, where.position @ normal - height
    bounds = heights + normals @ solid.center - np.abs(normals) @ solid.half_sides
    best, found, ticks = FAR, None, np.flatnonzero(bounds < FAR)
    while len(ticks):
        now, ticks = ticks[:_TICKS_AT_ONCE], ticks[_TICKS_AT_ONCE:]
        least = heights[now] + (normals[now] @ solid.corners.T).min(axis=1)
        if least.min() < best:
            best, found = float(least.min()), int(now[least.argmin()])
            ticks = ticks[bounds[ticks] < best]
    return best, found


@cache
def _primitive(kind: str, *size: float) -> Solid:
    return Solid([Part(kind, size, np.eye(4))])


def _room_in_cylinder(radius: float, length: float, points: Array) -> Array:
    across, along = np.linalg.norm(points[..., :2], axis=-1), np.abs(points[..., 2])
    return np.minimum(radius - across, length / 2 - along)


def _from_obstacle(solid: Solid, where: Places, spec: Spec, origin: Places) -> _Least:
    """`where` is the link's frame as seen from the obstacle's, which is at `origin`."""
    if spec["kind"] == "half_space":
        return _above(solid, where, np.divide(spec["normal"], np.linalg.norm(spec["normal"])), 0)
    if spec["kind"] == "sphere":
        radius = spec["radius"]
        if spec["keep"] == "inside":
            return _within(solid, where, lambda points: radius - np.linalg.norm(points, axis=2))
        return _between(solid, where, _primitive("sphere", _SPECK), origin, radius - _SPECK)
    if spec["kind"] == "cylinder":
        size = spec["radius"], spec["length"]
        if spec["keep"] == "inside":
            return _within(solid, where, partial(_room_in_cylinder, *size))
        return _between(solid, where, _primitive("cylinder", *size), origin, 0)
    sides = sides_of(spec)
    if spec["keep"] == "outside":
        return _between(solid, where, _primitive("box", *sides), origin, 0)
    faces = [(side * np.eye(3)[k], -sides[k] / 2) for side in (1, -1) for k in range(3)]
    return min((_above(solid, where, *face) for face in faces), key=lambda least: least[0])


class Truth:
    """Measures a robot's `guards` on its links' collision geometry."""

    def __init__(
        self, model: Model, parts: Mapping[str, Sequence[Part]], guards: Sequence[Guard]
    ) -> None:
        self._kinematics, self.guards = Kinematics(model), list(guards)
        self._solids = {link: Solid(own, read_with_coal) for link, own in parts.items()}
        specs = {id(guard.other): guard.other for guard in guards}
        self._fixtures = {
            key: Fixture(np.array(spec["vertices"], dtype=float), np.array(spec["faces"]))
            for key, spec in specs.items()
            if not isinstance(spec, str) and spec["kind"] == "mesh"
        }
        """By the identity of their entries, which the guards of one barrier share."""

    def __call__(self, q: Array, context: Array) -> list[Closest]:
        """For each guard. `q` has a row for each tick, and `context` one too, or one for all.

        A contact's depth is exact for convex links, and against planes and balls. Otherwise it is
        that of the convex hulls, which is never less, or that through a concave mesh's triangles.
        """
        if not (np.isfinite(q).all() and np.isfinite(context).all()):
            raise NonFiniteError("the motion holds a NaN or an infinity, so it has no distances.")
        joints, context = self._kinematics.joints(q), np.atleast_2d(context)
        places = {link: self._kinematics.link(link, joints) for link in self._solids}
        found = []
        for name, link, other, slot in self.guards:
            solid, where = self._solids[link], places[link]
            if isinstance(other, str):
                least = _between(solid, where, self._solids[other], places[other], 0)
            else:
                center = center_of(other) if slot is None else context[:, slot : slot + 3]
                axes = rotation_of(other)
                where = Places(axes.T @ where.rotation, (where.position - center) @ axes)
                if fixture := self._fixtures.get(id(other)):
                    least = _between(fixture, joints[0], solid, where, 0)
                else:
                    least = _from_obstacle(solid, where, other, joints[0])
            found.append(Closest(name, *least))
        return found

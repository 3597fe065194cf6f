"""Where a link may be while the locked joints above it stand anywhere in their travel."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.shapes.fitting import COUNTS, GRAIN, choose_rows, rounded_out
from pdl.shapes.kinematics import Kinematics
from pdl.urdf.elements import UNBOUNDED

_COPY_SPACING, _MOST_COPIES = 0.005, 32
"""m between the copies of a link's true geometry that stand for its travel, and their number."""
_MOST_JOINTS = 4
"""Up to this many joints, the copies take in the middle of each one's travel too."""
_SPHERE_SPACING, _MOST_POSES = 0.001, 8000
"""The same for its spheres, which are then padded to cover the poses between."""
_GROWTH = 0.012
"""m by which a sphere may stand out from those that it encloses, before more are used."""
_CANDIDATES = 600
_CENTERING_STEPS = 50


class Sweep(NamedTuple):
    """A link's placements, n × 4 × 4, in the frame that the locked model gives it."""

    placements: Array
    gap: float
    """m. Anywhere in the travel, each point of the link is this near to where one puts it."""


class Travel:
    """`free` is the robot with no joint locked, and `locked` the same with only those that move.

    `standing` and `ranges` say where its other joints are.
    """

    def __init__(
        self,
        free: Model,
        locked: Model,
        standing: Mapping[str, float],
        ranges: Mapping[str, tuple[float, float]],
    ) -> None:
        self._model, self._free, self._locked = free, Kinematics(free), Kinematics(locked)
        self._at_rest = self._locked.joints(np.zeros((1, locked.nq)))
        ends = [ranges.get(joint, [standing.get(joint, 0.0)] * 2) for joint in free.joints]
        self._lower, self._upper = np.array(ends).T
        self._swept = np.isin(free.joints, list(ranges))
        for column, ratios in enumerate(np.abs(free.mimics.matrix.T)):
            span, slides = (
                self._upper[column] - self._lower[column],
                ratios[self._free.slides].any(),
            )
            if span >= UNBOUNDED and not slides:  # until the slowest of its group has turned once
                self._upper[column] = np.pi / ratios[ratios > 0].min()
                self._lower[column] = -self._upper[column]

    def moves(self, link: str) -> bool:
        """Whether the link has any travel."""
        return bool(self._paths(link, 1.0).any())

    def _paths(self, link: str, extent: float) -> Array:
        """The most, in m, that each joint's travel moves a point within `extent` of the link."""
        tree, mimics, frame = self._model.pinocchio, self._model.mimics, self._free.frames[link]
        strokes = np.abs(mimics.positions(np.array([self._lower, self._upper]))).max(axis=0)
        levers, joint = np.zeros(len(strokes)), frame.parentJoint
        reach = extent + np.linalg.norm(frame.placement.translation)
        while joint:
            slides = self._free.slides[joint - 1]
            levers[joint - 1] = 1.0 if slides else reach
            reach += np.linalg.norm(tree.jointPlacements[joint].translation)
            reach += strokes[joint - 1] if slides else 0.0
            joint = tree.parents[joint]
        return levers @ np.abs(mimics.matrix) * (self._upper - self._lower) * self._swept

    def _sweep(self, link: str, extent: float, spacing: float, most: int) -> Sweep:
        paths = self._paths(link, extent)
        moved = np.flatnonzero(paths)
        while np.prod((steps := np.ceil(paths[moved] / spacing)) + 1) > most and steps.max() > 1:
            spacing *= 1.05
        axes = map(np.linspace, self._lower[moved], self._upper[moved], steps.astype(int) + 1)
        grid = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
        q = np.tile(self._lower, (len(grid), 1))
        q[:, moved] = grid
        origin = self._locked.link(link, self._at_rest).at(np.zeros(len(q), dtype=int))
        seen = self._free.link(link, self._free.joints(q)).seen_from(origin)
        placements = np.tile(np.eye(4), (len(q), 1, 1))
        placements[:, :3, :3], placements[:, :3, 3] = seen
        return Sweep(placements.round(9) + 0.0, float((paths[moved] / steps).sum() / 2))

    def of_geometry(self, link: str, extent: float) -> Sweep:
        """A few placements. `extent` is how far the geometry reaches from the link's origin."""
        joints = min(len(np.flatnonzero(self._paths(link, extent))), _MOST_JOINTS)
        return self._sweep(link, extent, _COPY_SPACING, max(_MOST_COPIES, 3**joints))

    def of_spheres(self, link: str, spheres: Array) -> Sweep:
        """Many placements, with the gap of these spheres' centres."""
        extent = max(float(np.linalg.norm(spheres[:, :3], axis=1).max()), _SPHERE_SPACING)
        return self._sweep(link, extent, _SPHERE_SPACING, _MOST_POSES)


def _reaches(centers: Array, spheres: Array) -> Array:
    """Centres × spheres: the radius that would enclose each, in whole grains."""
    return np.rint((cdist(centers, spheres[:, :3]) + spheres[:, 3]) / GRAIN)


def _enclosing(spheres: Array) -> Array:
    """Nearly the smallest sphere about these, by Bădoiu and Clarkson's steps to the furthest."""
    centers, radii = spheres[:, :3], spheres[:, 3:]
    center = ((centers - radii).min(axis=0) + (centers + radii).max(axis=0)) / 2
    tried = [center]
    for step in range(_CENTERING_STEPS):
        furthest = centers[_reaches(center[None], spheres).argmax()]
        tried.append(center := center + (furthest - center) / (step + 4))
    best = tried[_reaches(np.array(tried), spheres).max(axis=1).argmin()]
    return np.append(best, (np.linalg.norm(centers - best, axis=1) + radii[:, 0]).max())


def swept_spheres(spheres: Array, sweep: Sweep) -> Array:
    """A few spheres that enclose these wherever the link is in its travel."""
    turns, shifts = sweep.placements[:, :3, :3], sweep.placements[:, None, :3, 3]
    centers = (spheres[:, :3] @ turns.transpose(0, 2, 1) + shifts).reshape(-1, 3)
    cloud = np.column_stack([centers, np.tile(spheres[:, 3] + sweep.gap, len(turns))])
    few = cloud[np.random.default_rng(0).permutation(len(cloud))[:_CANDIDATES]]
    growth = np.maximum(_reaches(few[:, :3], few) - np.rint(few[:, 3:] / GRAIN), 0)
    for count in COUNTS:
        seeds = few[choose_rows(np.square(np.square(np.square(growth))), count)]
        owner = (_reaches(seeds[:, :3], cloud) - np.rint(seeds[:, 3:] / GRAIN)).argmin(axis=0)
        groups = [cloud[owner == index] for index in np.unique(owner)]
        found = np.array([_enclosing(group) for group in groups])
        if (found[:, 3] - [group[:, 3].max() for group in groups]).max() <= _GROWTH:
            break
    return rounded_out(found)

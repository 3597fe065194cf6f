"""Spheres that ride on a robot's links, and what a barrier keeps them from."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arrays import Array, Indices, Mask
from pdl.barriers.obstacles import Obstacle
from pdl.dynamics.model import Model

OBSTACLE_STATE = ("x", "y", "z", "vx", "vy", "vz")
"""What the context says of each named obstacle, in m and m/s."""
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


class Spheres(NamedTuple):
    """One link's, in the frame of the joint that carries it. Joint 0 is the world."""

    link: str
    joint: int
    centers: Array
    radii: Array

    @classmethod
    def on(cls, model: Model, link: str, rows: Sequence[Sequence[float]]) -> "Spheres":
        """From rows of x, y, z and radius in the link's own frame."""
        frame, table = model.pinocchio.frames[model.frame_id(link)], np.array(rows, dtype=float)
        centers = table[:, :3] @ frame.placement.rotation.T + frame.placement.translation
        return cls(link, frame.parentJoint, centers, table[:, 3])

    @classmethod
    def point(cls, model: Model, frame: str) -> "Spheres":
        """A frame's origin."""
        return cls.on(model, frame, [[0, 0, 0, 0]])


class Check(NamedTuple):
    """One link against one obstacle, or against another link."""

    row: int
    """Of its barrier."""
    spheres: Spheres
    other: Obstacle | Spheres
    used: Mask
    """Which spheres count (n × 1), or which pairs of spheres (n × m)."""
    overlap: Array | float = 0.0
    """m by which each pair may overlap."""

    @property
    def reach(self) -> Array:
        """m that the radii take from each distance, in the shape of `used`."""
        theirs = self.other.radii if isinstance(self.other, Spheres) else 0.0
        return self.spheres.radii[:, None] + theirs - self.overlap


class Points(NamedTuple):
    """Points in the world, with a first axis for the points."""

    position: Array
    velocity: Array
    acceleration: Array
    """At q̈ = 0."""
    jacobian: Array
    """3 × nq."""


@lru_cache(maxsize=8)
def supports(model: Model) -> Array:
    """Bodies × the tree's joints: 1 where a joint moves a body. Body 0 is the world."""
    found = np.zeros((model.body_count + 1, model.body_count))
    for joint in range(1, model.body_count + 1):
        found[joint] = found[model.pinocchio.parents[joint]]
        found[joint, joint - 1] = 1
    return found


def _cross(a: Array, b: Array) -> Array:
    """`np.cross`, in a fifth of its time on small arrays."""
    return a[..., _NEXT] * b[..., _LAST] - a[..., _LAST] * b[..., _NEXT]


class Pose:
    """Where every body is and how it moves, at one state."""

    def __init__(self, model: Model, q: Array, dq: Array) -> None:
        tree, data = model.pinocchio, model.data
        self._mimics, q, dq = model.mimics, model.mimics.positions(q), model.mimics.rates(dq)
        self._axes = pin.computeJointJacobians(tree, data, q).reshape(6, -1).copy()
        pin.forwardKinematics(tree, data, q, dq, np.zeros(model.body_count))
        self._supports, self._dq = supports(model), dq
        self._placements = np.array([placement.homogeneous for placement in data.oMi])
        self._rates = np.array([at.act(a).vector for at, a in zip(data.oMi, data.a, strict=True)])

    def positions(self, joints: Indices, centers: Array) -> Array:
        """Of points that are given in their joints' frames."""
        placed = self._placements[joints]
        return np.einsum("nij,nj->ni", placed[:, :3, :3], centers) + placed[:, :3, 3]

    def points(self, joints: Indices, centers: Array) -> Points:
        """`positions`, with their derivatives."""
        position, moved_by = self.positions(joints, centers), self._supports[joints]
        turning = _cross(self._axes[3:].T, position[:, None]).transpose(0, 2, 1)
        jacobian = (self._axes[:3] + turning) * moved_by[:, None]
        velocity, spin = jacobian @ self._dq, (moved_by * self._dq) @ self._axes[3:].T
        rate = self._rates[joints]
        acceleration = rate[:, :3] + _cross(rate[:, 3:], position) + _cross(spin, velocity)
        return Points(position, velocity, acceleration, self._mimics.gather(jacobian))

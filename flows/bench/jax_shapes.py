"""Barriers on links as a JAX user would write them: one pass of kinematics, then whole arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pinocchio as pin

from pdl.barriers.bodies import BodyBarrier
from pdl.barriers.frames import FrameBarrier
from pdl.barriers.obstacles import BallInside, BallOutside, Obstacle, Plane
from pdl.barriers.spheres import Spheres
from pdl.dynamics.model import Model
from pdl.dynamics.symbolic import joint_twists


def _placements(model: Model, q: Any, jnp: Any) -> Any:
    """(nq + 1) × 4 × 4, the world first."""
    tree, found = model.pinocchio, [jnp.eye(4)]
    for joint, twist in enumerate(joint_twists(model), 1):
        generator, angle = np.zeros((4, 4)), q[joint - 1]
        generator[:3, :3], generator[:3, 3] = pin.skew(twist[3:]), twist[:3]
        motion = angle * generator
        if twist[3:].any():
            motion = jnp.sin(angle) * generator + (1 - jnp.cos(angle)) * (generator @ generator)
        placement = tree.jointPlacements[joint].homogeneous
        found.append(found[tree.parents[joint]] @ placement @ (np.eye(4) + motion))
    return jnp.stack(found)


def _distances(obstacle: Obstacle, offsets: Any, jnp: Any) -> Any:
    """They need only be right on the safe side, and away from a ball's centre."""
    if isinstance(obstacle, Plane):
        return offsets @ obstacle.size - obstacle.depth
    if isinstance(obstacle, BallOutside | BallInside):
        outside = jnp.linalg.norm(offsets, axis=1) - obstacle.size[0]
        return outside if isinstance(obstacle, BallOutside) else -outside
    return jnp.linalg.norm(jnp.maximum(jnp.abs(offsets) - obstacle.size, 1e-9), axis=1)


def shape_conditions(
    model: Model, barriers: Sequence[BodyBarrier | FrameBarrier], jnp: Any
) -> Callable[[Any], Any]:
    """q ↦ h of every part, with each obstacle where it rests."""
    checks = [check for barrier in barriers for check in barrier.checks]
    ends = [end for check in checks for end in (check.spheres, check.other)]
    links = {(e.link, e.centers.tobytes()): e for e in ends if isinstance(e, Spheres)}
    counts = [len(link.radii) for link in links.values()]
    first = dict(zip(links, np.cumsum([0, *counts]), strict=False))
    joints = np.repeat([link.joint for link in links.values()], counts)
    centers = np.vstack([link.centers for link in links.values()])
    parts: dict[Obstacle | None, list[Any]] = {}
    for check in checks:
        (own, theirs), other = np.nonzero(check.used), check.other
        own += first[check.spheres.link, check.spheres.centers.tobytes()]
        if isinstance(other, Spheres):
            theirs += first[other.link, other.centers.tobytes()]
        key = None if isinstance(other, Spheres) else other
        parts.setdefault(key, []).append((own, theirs, check.reach[check.used]))

    def conditions(q: Any) -> Any:
        placed = _placements(model, q, jnp)[joints]
        points = jnp.einsum("nij,nj->ni", placed[:, :3, :3], centers) + placed[:, :3, 3]
        values = []
        for obstacle, entries in parts.items():
            own, theirs, reach = map(np.concatenate, zip(*entries, strict=True))
            if obstacle is None:
                values.append(jnp.linalg.norm(points[own] - points[theirs], axis=1) - reach)
            else:
                values.append(_distances(obstacle, points[own] - obstacle.center, jnp) - reach)
        return jnp.concatenate(values)

    return conditions

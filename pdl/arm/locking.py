"""Decide where each joint that is not driven is taken to stand.

One that `robot.locked` gives a value stands there. The links below any other are guarded over its
whole travel. That cannot be done for a point, for a joint that carries a driven one, or for a whole
limb, whose travel would leave the robot no room. Those are held at zero, and `left_out` says so.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.urdf.editing import lock_others
from pdl.urdf.skeleton import Skeleton

_LONGEST_FINGER = 0.25
"""m. Several locked joints in a row that reach further than this are a limb."""
_LEAST_LEVER = 1e-6
"""m/rad. A point that a joint moves less lies on its axis."""


class Locking(NamedTuple):
    """By the groups' leaders. A group that is in neither mapping moves nothing that is guarded."""

    skeleton: Skeleton
    standing: dict[str, float]
    travel: dict[str, tuple[float, float]]
    held: list[str]
    """Those of `standing` for which the user gave no value."""

    def positions(self) -> dict[str, float]:
        """`standing`, with the mimics."""
        return {
            joint: mimic.at(value)
            for leader, value in self.standing.items()
            for joint, mimic in self.skeleton.group(leader).items()
        }

    def ranges(self) -> dict[str, list[float]]:
        """The least and the most at which each joint may stand, with the mimics."""
        swept = {
            joint: sorted(map(mimic.at, ends))
            for leader, ends in self.travel.items()
            for joint, mimic in self.skeleton.group(leader).items()
        }
        return swept | {joint: [value, value] for joint, value in self.positions().items()}

    def remarks(self) -> list[str]:
        """For `left_out`."""
        places = ", ".join(f"{joint} at {self.standing[joint]:g}" for joint in self.held)
        said = (
            f"Guarded only with these locked joints where they are taken to be: {places}. "
            "Say where each stands in robot.locked."
        )
        return [said] if self.held else []


def free_model(skeleton: Skeleton) -> Model:
    """The robot with no joint locked."""
    return Model(lock_others(skeleton.urdf, skeleton.leaders))


def _check_values(skeleton: Skeleton, values: Mapping[str, float]) -> None:
    for joint, value in values.items():
        lower, upper = skeleton.ranges[joint]
        if not lower <= value <= upper:
            raise InputError(
                f"params.yaml: robot.locked: joint `{joint}` is at {value:g}. "
                f"Keep it in [{lower:g}, {upper:g}], in radians or metres."
            )


def _groups(skeleton: Skeleton, joints: Iterable[str]) -> set[str]:
    return set(map(skeleton.leader, joints))


def _moving_points(skeleton: Skeleton, frames: Collection[str], loose: set[str]) -> set[str]:
    """The groups of `loose` that move the origin of one of these frames."""
    if not (frames := [f for f in frames if loose & _groups(skeleton, skeleton.moving(f))]):
        return set()
    model = free_model(skeleton)
    q = np.linspace(0.3, 0.7, model.nq)
    jacobians = np.vstack([model.point(model.frame_id(frame), q, q)[1] for frame in frames])
    return loose & set(np.array(model.joints)[np.abs(jacobians).max(axis=0) > _LEAST_LEVER])


def _in_limbs(skeleton: Skeleton, outer: set[str]) -> set[str]:
    """The groups of `outer` that are in a limb. None of `outer` carries a driven joint."""
    chains = {
        link: chain
        for link in skeleton.links
        if (chain := [joint for joint in skeleton.moving(link) if skeleton.leader(joint) in outer])
    }
    roots = {
        chain[0]
        for link, chain in chains.items()
        if len(_groups(skeleton, chain)) > 1 and skeleton.length(chain[0], link) > _LONGEST_FINGER
    }
    return _groups(skeleton, (j for chain in chains.values() if chain[0] in roots for j in chain))


def plan_locking(
    skeleton: Skeleton,
    moving: Collection[str],
    values: Mapping[str, float],
    links: Iterable[str],
    frames: Collection[str],
) -> Locking:
    """`moving` has the leaders that are not locked. Barriers guard `links` and `frames`."""
    _check_values(skeleton, values)
    loose = set(skeleton.leaders) - {*moving, *values}
    driven = [joint for leader in moving for joint in skeleton.group(leader)]
    outer = loose - _groups(skeleton, (above for j in driven for above in skeleton.above(j)))
    shaping = loose & _groups(skeleton, (j for link in links for j in skeleton.moving(link)))
    swept = shaping & (outer - _in_limbs(skeleton, outer))
    unswept = (shaping - swept) | _moving_points(skeleton, frames, loose)
    held = [joint for joint in skeleton.leaders if joint in unswept]
    return Locking(
        skeleton,
        standing={joint: float(np.clip(0, *skeleton.ranges[joint])) for joint in held} | {**values},
        travel={joint: skeleton.ranges[joint] for joint in skeleton.leaders if joint in swept},
        held=held,
    )

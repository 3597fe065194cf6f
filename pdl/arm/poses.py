"""The poses that a user names, which `self_collision` admits wherever the true meshes are clear."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdl.arm.description import Pair
from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.shapes.admitting import sphere_gaps, thresholds
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.pairs import Verdict
from pdl.shapes.robot import Shaped, admission

_ZERO = "the zero pose"
_SAME_POSE = 3
"""Decimals, in rad or m, to which two recorded poses count as one."""


class NamedPoses(NamedTuple):
    """One pose, or those of a recording."""

    name: str
    q: Array
    """A row for each pose, with NaN for a joint that it leaves open."""


class _Outcome(NamedTuple):
    pairs: list[Pair]
    leaking: list[tuple[str, str]]
    touching: dict[str, list[str]]
    """The links whose meshes touch, by the name of the pose."""


def named_poses(
    model: Model,
    waypoints: Sequence[Sequence[float]],
    states: Mapping[str, Mapping[str, float]],
    recorded: Array | None,
) -> list[NamedPoses]:
    """The waypoints, an SRDF's states and any recording."""
    poses = []
    for index, waypoint in enumerate(waypoints):
        if len(waypoint) == model.nq:  # the task refuses any other
            poses.append(NamedPoses(f"motion.waypoints[{index}]", np.array([waypoint])))
    for name, values in states.items():
        q = np.array([[values.get(joint, np.nan) for joint in model.joints]])
        poses.append(NamedPoses(f"the SRDF's state `{name}`", q))
    if recorded is not None:
        distinct = np.unique(recorded.round(_SAME_POSE), axis=0, return_index=True)[1]
        poses.append(NamedPoses("the recorded motion", recorded[np.sort(distinct)]))
    return poses


def _verdict(pair: Pair) -> Verdict:
    return Verdict("seen", pair["spheres"], pair["overlaps"])


def shuts_out(kinematics: Kinematics, pair: Pair, spheres: tuple[Array, Array], q: Array) -> bool:
    """Whether a pair's h is negative at any row of q."""
    first, second = pair["links"]
    kept = thresholds(_verdict(pair), *map(len, spheres))
    return bool(len(q) and (sphere_gaps(kinematics, (first, second), spheres, q) < kept).any())


def _admit(
    urdf: str, shaped: Mapping[str, Shaped], pairs: Sequence[Pair], poses: Sequence[NamedPoses]
) -> _Outcome:
    kinematics, outcome = Kinematics(Model(urdf)), _Outcome([], [], {})
    every = np.vstack([pose.q for pose in poses])
    source = np.repeat(np.arange(len(poses)), [len(pose.q) for pose in poses])
    for pair in pairs:
        first, second = pair["links"]
        between = kinematics.between(first, second)
        given = np.flatnonzero(np.isfinite(every[:, between]).all(axis=1))
        q = np.where(between, every[given], 0)
        if not shuts_out(kinematics, pair, (shaped[first].spheres, shaped[second].spheres), q):
            outcome.pairs.append(pair)
            continue
        found = admission(urdf, {link: shaped[link] for link in (first, second)}, _verdict(pair), q)
        _, spheres, overlaps = found.verdict
        outcome.pairs.append(Pair(links=pair["links"], spheres=spheres, overlaps=overlaps))
        if found.leaks:
            outcome.leaking.append((first, second))
        for index in set(source[given[found.touching]].tolist()):
            outcome.touching.setdefault(poses[index].name, []).append(f"{first} with {second}")
    return outcome


def admit_poses(
    urdf: str, shaped: Mapping[str, Shaped], pairs: Sequence[Pair], poses: Sequence[NamedPoses]
) -> tuple[list[Pair], list[tuple[str, str]]]:
    """The pairs, changed to admit the poses, and those of them that may then touch.

    It warns of each pose in which meshes touch. The zero pose is admitted too, if the joints reach
    it and no meshes touch there: robots are folded, shipped and switched on in it.
    """
    lower, upper = Model(urdf).position_limits
    zero = NamedPoses(_ZERO, np.where((lower <= 0) & (upper >= 0), 0.0, np.nan)[None])
    outcome = _admit(urdf, shaped, pairs, [zero, *poses])
    if _ZERO in outcome.touching:
        outcome = _admit(urdf, shaped, pairs, poses) if poses else _Outcome(list(pairs), [], {})
    for name, links in outcome.touching.items():
        message = f"self_collision does not admit {name}, where meshes touch: {', '.join(links)}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return outcome.pairs, outcome.leaking

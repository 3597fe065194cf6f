"""The poses that a user names, which `self_collision` admits wherever the true meshes are clear."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdl.arm.description import Pair
from pdl.arrays import Array, Indices, Mask
from pdl.dynamics.model import Model
from pdl.shapes.admitting import Admission, sphere_gaps, thresholds
from pdl.shapes.kinematics import Kinematics
from pdl.shapes.pairs import Verdict
from pdl.shapes.robot import Shaped, admission

_SAME_POSE = 3
"""Decimals, in rad or m, to which two recorded poses count as one."""


class NamedPoses(NamedTuple):
    """One pose, or those of a recording."""

    name: str
    q: Array
    """A row for each pose, with NaN for a joint that it leaves open."""


class _Contact(NamedTuple):
    """Two links whose meshes touch in some of the poses."""

    links: str
    joints: Mask
    """Those between the two."""
    rows: Indices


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


def admit_poses(
    urdf: str, shaped: Mapping[str, Shaped], pairs: Sequence[Pair], poses: Sequence[NamedPoses]
) -> tuple[list[Pair], list[tuple[str, str]]]:
    """The pairs, changed to admit the poses and zero, and those of them that may then touch.

    Robots are folded and switched on at zero. Of a pose in which meshes touch, only the stretches
    of joints with no contact are admitted, and if the user named it there is a warning.
    """
    model = Model(urdf)
    kinematics, (lower, upper) = Kinematics(model), model.position_limits
    every = np.vstack([np.where((lower <= 0) & (upper >= 0), 0, np.nan), *(p.q for p in poses)])
    names = [None, *(pose.name for pose in poses for _ in pose.q)]
    between = [kinematics.between(*pair["links"]) for pair in pairs]

    def admit(pair: Pair, joints: Mask, rows: Indices) -> Admission:
        first, second = pair["links"]
        q, links = np.where(joints, every[rows], 0), {k: shaped[k] for k in pair["links"]}
        if shuts_out(kinematics, pair, (links[first].spheres, links[second].spheres), q):
            return admission(urdf, links, _verdict(pair), q)
        return Admission(_verdict(pair), [], False)

    given = [np.flatnonzero(np.isfinite(every[:, joints]).all(axis=1)) for joints in between]
    contacts = [
        _Contact(" with ".join(pair["links"]), joints, rows[touching])
        for pair, joints, rows in zip(pairs, between, given, strict=True)
        if (touching := admit(pair, joints, rows).touching)
    ]
    _warn(contacts, names)
    admitting, leaking = [], []
    for pair, joints, rows in zip(pairs, between, given, strict=True):
        for contact in (contact for contact in contacts if joints[contact.joints].all()):
            rows = np.setdiff1d(rows, contact.rows)
        (_, spheres, overlaps), _, leaks = admit(pair, joints, rows)
        admitting.append(Pair(links=pair["links"], spheres=spheres, overlaps=overlaps))
        leaking += [(pair["links"][0], pair["links"][1])] if leaks else []
    return admitting, leaking


def _warn(contacts: Sequence[_Contact], names: Sequence[str | None]) -> None:
    touching: dict[str, list[str]] = {}
    for contact in contacts:
        for name in filter(None, dict.fromkeys(names[row] for row in contact.rows)):
            touching.setdefault(name, []).append(contact.links)
    for name, links in touching.items():
        message = f"self_collision does not admit {name}, where meshes touch: {', '.join(links)}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)

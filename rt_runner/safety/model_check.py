"""Whether a controller's robot is the workspace's, in all that a barrier can depend on."""

from typing import Any

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.dynamics.model import Model
from pdl.exceptions import InputError
from pdl.systems.base import System, build_system

_TOLERANCE = 1e-3
"""In metres, radians and units of h: above a URDF's rounding, and below any real change."""
_POSES = 8
"""Kinematics are analytic, so two robots that differ anywhere differ at almost every pose."""
_NOT_COMPARED = (
    "urdf",
    "torque_limit",
    "rotor_inertia",
    "period",
    "shapes",
    "fine_shapes",
    "left_out",
    "locked",
    "pairs",
)
"""Compared by other means, or what a controller may believe differently from the workspace."""
_SIGNIFICANT_KEYS = {"frame", "links", "clearance", "except", "size", "rpy"}
"""A barrier that has one of these, and did not before, guards something else."""


def _placements(model: Model, q: Array) -> dict[tuple[str, str], Array]:
    """Each joint's and link's 4 × 4 transform to the world, from the base outwards."""
    tree, data = model.pinocchio, model.pinocchio.createData()
    pin.framesForwardKinematics(tree, data, model.mimics.positions(q))
    joints = {("joint", name): data.oMi[tree.getJointId(name)].homogeneous for name in model.joints}
    names = dict.fromkeys(frame.name for frame in tree.frames)
    links = {("frame", name): data.oMf[model.frame_id(name)].homogeneous for name in names}
    return joints | links


def _moved_frame(ours: Model, theirs: Model, q: Array) -> str | None:
    actual = _placements(theirs, q)
    for (kind, name), believed in _placements(ours, q).items():
        if (kind, name) not in actual:
            continue
        gap = believed - actual[kind, name]
        if (distance := np.linalg.norm(gap[:3, 3])) > _TOLERANCE:
            return (
                f"its links have other lengths or axes, which put {kind} `{name}` "
                f"{100 * distance:.1f} cm from the plant's"
            )
        if np.abs(gap[:3, :3]).max() > _TOLERANCE:
            return f"its {kind} `{name}` has another axis or orientation than the plant's"
    return None


def _assumes_more(system: System, robot: System) -> bool:
    """Whether the controller takes a locked joint to stand in less than the settings' range."""
    shared = [
        (system.locked[name], robot.locked[name]) for name in robot.locked.keys() & system.locked
    ]
    return any(
        now[0] < made[0] - _TOLERANCE or now[1] > made[1] + _TOLERANCE for made, now in shared
    )


def _reshaped_link(system: System, robot: System) -> str | None:
    if _assumes_more(system, robot):  # today's shapes cover more travel, which is a changed setting
        return None
    ours, theirs = (each.description.get("shapes", {}) for each in (system, robot))
    for link in (link for link in ours if link in theirs):
        believed, actual = np.array(ours[link]), np.array(theirs[link])
        if believed.shape != actual.shape or not np.allclose(believed, actual, 0, _TOLERANCE):
            return f"its link `{link}` has another shape than the plant's"
    return None


def difference(system: System, robot: System) -> str | None:
    """How the controller's `system` differs from a `robot` with the same joints, if it does.

    Every frame that both have is compared, since a custom barrier may use any. Then the
    controller's barriers are built on the robot's URDF, which covers missing frames and limits.
    """
    urdf = robot.description.get("urdf")
    if system.description == robot.description:
        return None
    random = np.random.default_rng(0)
    states = random.uniform(-1, 1, (_POSES, 2, system.model.nq))
    states[:, 0] += system.home
    for q, _ in states:
        if problem := _moved_frame(system.model, robot.model, q):
            return problem
    if problem := _reshaped_link(system, robot):
        return problem
    if urdf == system.description.get("urdf"):
        return None
    try:
        rebuilt = build_system({**system.description, "urdf": urdf})
    except InputError as error:
        return f"its barriers cannot be built on the plant's URDF ({error})"
    context = system.resting_context
    for index, pair in enumerate(zip(system.barriers, rebuilt.barriers, strict=True)):
        for q, dq in states:
            believed, actual = (np.asarray(b.evaluate(q, dq, context)[0]) for b in pair)
            same = believed.shape == actual.shape
            if not (same and np.allclose(believed, actual, 0, _TOLERANCE, equal_nan=True)):
                return f"its barriers[{index}] lies elsewhere on the plant's URDF"
    return None


def _differs(made: Any, now: Any) -> bool:
    """A key that only one has is a setting from another release, and is passed over."""
    if isinstance(made, dict) and isinstance(now, dict):
        if made.get("options") != now.get("options"):  # these are the user's own keys
            return True
        if _SIGNIFICANT_KEYS & (made.keys() ^ now.keys()):
            return True
        return any(_differs(made[key], now[key]) for key in made.keys() & now.keys())
    if isinstance(made, list | tuple) and isinstance(now, list | tuple):
        return len(made) != len(now) or any(map(_differs, made, now))
    return bool(made != now)


def changed_settings(system: System, robot: System) -> list[str]:
    """The barriers, gains and the like that have changed since the controller was made."""
    made, now = system.description, robot.description
    shared = [key for key in made if key in now and key not in _NOT_COMPARED]
    changed = [key for key in shared if _differs(made[key], now[key])]
    if "pairs" in made and "pairs" in now:  # their overlaps follow from the admitted poses too
        before, today = ([pair["links"] for pair in each["pairs"]] for each in (made, now))
        changed += ["pairs"] if _differs(before, today) else []
    return changed + (["robot.locked"] if _assumes_more(system, robot) else [])

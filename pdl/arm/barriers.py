"""Build the barriers that params.yaml lists."""

from typing import Any

import numpy as np

from pdl.arm.description import ArmDescription
from pdl.arm.guarded import build_body_barrier, guards_bodies
from pdl.arrays import Array
from pdl.barriers.base import Barrier
from pdl.barriers.check import check_derivatives
from pdl.barriers.frames import HalfSpaces, InsideBox, InsideSphere, OutsideBox, OutsideSphere
from pdl.barriers.joints import JointLimits, JointSpeeds
from pdl.barriers.specs import Spec, slot_of
from pdl.exceptions import InputError
from pdl.plugins import build
from pdl.settings.schema import nearest
from pdl.systems.base import System
from pdl.urdf.elements import UNBOUNDED

# The runner stops at the URDF's limits, so a barrier's default lies inside them.
_RANGE_KEPT_CLEAR = 0.03
_SPEED_SHARE = 0.8


def per_joint(value: Any, count: int, field: str) -> Array:
    """One value for every joint, or one each."""
    if isinstance(value, list) and len(value) != count:
        raise InputError(f"params.yaml: {field}: has {len(value)} values. Give one, or {count}.")
    return np.full(count, value, dtype=float)


def _joint_barrier(system: System, spec: Spec, field: str) -> Barrier:
    model, limits = system.model, spec["kind"] == "joint_limits"
    bounded = (system.upper if limits else system.speed_limit) < UNBOUNDED
    explicit = any(spec.get(key) is not None for key in ("lower", "upper", "limit"))
    joints = spec["joints"] or [
        n for n, b in zip(model.joints, bounded, strict=True) if b or explicit
    ]
    for name in set(joints) - set(model.joints):
        raise InputError(f"params.yaml: {field}: no joint `{name}`. {nearest(name, model.joints)}")
    chosen = [model.joints.index(name) for name in joints]

    def values(key: str, default: Array) -> Array:
        if spec[key] is not None:
            return per_joint(spec[key], len(joints), f"{field}.{key}")
        if not joints or not bounded[chosen].all():
            free = [name for name, b in zip(model.joints, bounded, strict=True) if not b]
            raise InputError(f"params.yaml: {field}: the URDF does not limit {free}. Give `{key}`.")
        return default[chosen]

    if not limits:
        return JointSpeeds(model, joints, values("limit", _SPEED_SHARE * system.speed_limit))
    span = system.upper - system.lower
    clear = _RANGE_KEPT_CLEAR * np.where(span < UNBOUNDED / 2, span, 2 * np.pi)
    if "clearance" in spec:
        clear[chosen] = per_joint(spec["clearance"], len(joints), f"{field}.clearance")
    lower, upper = values("lower", system.lower + clear), values("upper", system.upper - clear)
    for name in np.array(joints)[lower >= upper]:
        fix = "Lower `clearance`" if "clearance" in spec else "Keep lower below upper"
        raise InputError(f"params.yaml: {field}: the range is empty for joint `{name}`. {fix}.")
    kept_clear = [clear[chosen] * (spec[side] is None) for side in ("lower", "upper")]
    return JointLimits(model, joints, lower, upper, np.concatenate(kept_clear))


def build_barrier(system: System, description: ArmDescription, spec: Spec, field: str) -> Barrier:
    """One entry of `barriers`."""
    model, kind = system.model, spec["kind"]
    if kind == "custom":
        barrier = build(spec["name"], Barrier, f"params.yaml: {field}", model, **spec["options"])
        check_derivatives(
            barrier, system.home, system.resting_context, f"params.yaml: {field} ({spec['name']})"
        )
        return barrier
    if kind in ("joint_limits", "joint_speeds"):
        return _joint_barrier(system, spec, field)
    try:
        if "frame" in spec:
            model.frame_id(spec["frame"])
    except InputError as error:
        raise InputError(f"params.yaml: {field}.{error}") from None
    if guards_bodies(spec):
        slot = slot_of(spec, system.context_names)
        return build_body_barrier(model, description, spec, slot, field)
    frame = spec["frame"]
    if kind == "half_space":
        return HalfSpaces(model, frame, np.array([spec["point"]]), np.array([spec["normal"]]))
    inside = spec["keep"] == "inside"
    if kind == "sphere":
        sphere = InsideSphere if inside else OutsideSphere
        return sphere(model, frame, np.array(spec["center"]), spec["radius"])
    box = InsideBox if inside else OutsideBox
    return box(model, frame, np.array(spec["lower"]), np.array(spec["upper"]))

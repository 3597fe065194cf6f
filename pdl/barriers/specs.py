"""The entries of `barriers`, as an arm's description keeps them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.barriers.spheres import OBSTACLE_STATE

Spec = Mapping[str, Any]
"""One entry. `arm/params.py` has each kind's keys."""


def is_named(spec: Spec) -> bool:
    """Whether it is an obstacle that the context can move."""
    return spec["kind"] not in ("custom", "points") and "name" in spec


def center_of(spec: Spec) -> Array:
    """Where it puts its shape. A point cloud is given in the world's frame."""
    if "lower" in spec:
        return np.add(spec["lower"], spec["upper"]) / 2
    return np.array(spec.get("point", spec.get("center", (0, 0, 0))), dtype=float)


def sides_of(spec: Spec) -> Array:
    """Those of a box."""
    if "size" in spec:
        return np.array(spec["size"], dtype=float)
    return np.subtract(spec["upper"], spec["lower"], dtype=float)


def rotation_of(spec: Spec) -> Array:
    """Its shape's axes in the world, as columns."""
    return pin.rpy.rpyToMatrix(np.array(spec.get("rpy", (0, 0, 0)), dtype=float))


def _columns(spec: Spec) -> list[str]:
    return [f"{spec['name']}_{part}" for part in OBSTACLE_STATE]


def resting_context(specs: Sequence[Spec]) -> dict[str, float]:
    """The context's names and values, with each named obstacle still and where it is listed."""
    context: dict[str, float] = {}
    for spec in filter(is_named, specs):
        state = [*center_of(spec).tolist(), 0.0, 0.0, 0.0]
        context.update(zip(_columns(spec), state, strict=True))
    return context


def slot_of(spec: Spec, context_names: Sequence[str]) -> int | None:
    """Where its position and velocity begin in the context, if it is named."""
    return context_names.index(_columns(spec)[0]) if is_named(spec) else None

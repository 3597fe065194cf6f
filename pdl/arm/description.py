"""What a controller's document says of a fixed-base robot."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from pdl.barriers.specs import Spec


class Pair(TypedDict):
    """Two links that `self_collision` keeps apart."""

    links: list[str]
    spheres: list[list[int]]
    """Which sphere of the first link is held against which of the second."""
    overlaps: list[float]
    """m by which each two of those may overlap."""


class Geometry(TypedDict, total=False):
    """The keys that whole-body barriers add. Only `shapes` and `pairs` always come together."""

    shapes: dict[str, list[list[float]]]
    """For each link, rows of x, y, z and radius in its own frame."""
    fine_shapes: dict[str, list[list[float]]]
    """Closer spheres for fingers and tools, which barriers against obstacles use instead."""
    pairs: list[Pair]
    left_out: list[str]
    """What is not guarded and why, a sentence each. `pdl.systems.remarks` picks the real gaps."""


class ArmDescription(Geometry):
    """A key that is left out has its default, so that older controllers keep their checksums."""

    urdf: str
    """Its text, with every joint fixed but the actuated and passive ones, and their mimics."""
    actuated: list[str]
    period: float
    """s between ticks."""
    torque_limit: float | list[float] | None
    rotor_inertia: float | list[float]
    nominal: dict[str, Any]
    """That section of params.yaml."""
    barriers: list[Spec]
    locked: NotRequired[dict[str, list[float]]]
    """As `System.locked`."""
    command: NotRequired[str]
    compensates_gravity: NotRequired[bool]


def obstacle_shapes(description: Mapping[str, Any]) -> dict[str, list[list[float]]]:
    """Each link's spheres, as barriers against obstacles see them."""
    return description.get("shapes", {}) | description.get("fine_shapes", {})

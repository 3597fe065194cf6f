"""The spheres and the pairs of links that a whole-body controller keeps."""

from collections.abc import Mapping
from typing import Any, TypedDict

from pdl.arm.params import ArmParams


class Pair(TypedDict):
    """Two links that `self_collision` keeps apart."""

    links: list[str]
    spheres: list[list[int]]
    """Which sphere of the first link is held against which of the second."""
    overlap: float
    """m by which those spheres may overlap."""


class Geometry(TypedDict):
    """The keys that whole-body barriers add to an arm's description."""

    shapes: dict[str, list[list[float]]]
    """For each link, rows of x, y, z and radius in its own frame."""
    pairs: list[Pair]
    left_out: list[str]
    """What is not guarded and why, a sentence each."""


def describe_geometry(params: ArmParams, description: Mapping[str, Any]) -> Geometry:
    """`description` is the rest of the arm's, with the cleaned URDF."""
    shapes = {
        link: [[*sphere.center, sphere.radius] for sphere in given.spheres]
        for link, given in params.robot.shapes.items()
    }
    return Geometry(shapes=shapes, pairs=[], left_out=[])

"""What a URDF says about collisions. No mesh is opened here."""

import math
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from pdl.arrays import Array
from pdl.exceptions import InputError
from pdl.urdf.locating import Locator
from pdl.urdf.macros import NO_ARGUMENTS, Arguments
from pdl.urdf.reading import parse_robot, read_expanded

LARGEST_LINK = 20.0
"""m. Anything larger is in millimetres."""
_SIZES = {
    "box": (("size", 3),),
    "sphere": (("radius", 1),),
    "cylinder": (("radius", 1), ("length", 1)),
    "capsule": (("radius", 1), ("length", 1)),
}


class Part(NamedTuple):
    """One <collision> of a link."""

    kind: str
    """box, sphere, cylinder, capsule or mesh."""
    size: tuple[float, ...]
    """A box's edges; a radius, and a length along z; or a mesh's scale."""
    placement: Array
    """4 × 4, in the link's frame."""
    file: Path | None = None


def _numbers(
    element: ET.Element, name: str, count: int, where: str, default: str = ""
) -> list[float]:
    text = element.get(name, default)
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(
            f"{where}: `{name}` of <{element.tag}> is {text!r:.80}. Give {count} finite number(s)."
        )
    return values


def _placement(collision: ET.Element, where: str) -> Array:
    placement = np.eye(4)
    if (origin := collision.find("origin")) is not None:
        angles = _numbers(origin, "rpy", 3, where, "0 0 0")
        placement[:3, :3] = pin.rpy.rpyToMatrix(*angles)
        placement[:3, 3] = _numbers(origin, "xyz", 3, where, "0 0 0")
    return placement


def _part(collision: ET.Element, locator: Locator, where: str) -> Part:
    shapes = collision.findall("geometry/*")
    if len(shapes) != 1 or shapes[0].tag not in (*_SIZES, "mesh"):
        raise InputError(
            f"{where}: a <collision> holds {[shape.tag for shape in shapes] or 'no geometry'}. "
            f"Give each one <geometry>, with one of {[*_SIZES, 'mesh']}."
        )
    shape, placement = shapes[0], _placement(collision, where)
    if shape.tag == "mesh":
        scale = _numbers(shape, "scale", 3, where, "1 1 1")
        if not all(scale):
            raise InputError(f"{where}: `scale` of <mesh> holds a zero. Correct it.")
        if not (name := shape.get("filename", "").strip()):
            raise InputError(f"{where}: a <mesh> has no `filename`. Give it one.")
        return Part("mesh", tuple(scale), placement, locator.file(name, where))
    size = [x for name, count in _SIZES[shape.tag] for x in _numbers(shape, name, count, where)]
    if min(size) < 0 or max(size) > 2 * LARGEST_LINK:
        raise InputError(f"{where}: its <{shape.tag}> measures {size}. Give its size in metres.")
    return Part(shape.tag, tuple(size), placement)


class Collisions:
    """The collision geometry of a URDF's links. Each link's is checked when it is asked for."""

    def __init__(
        self, path: Path, packages: Sequence[str] = (), arguments: Arguments = NO_ARGUMENTS
    ) -> None:
        self.path, self.locator = path, Locator(packages, path)
        robot = parse_robot(read_expanded(path, self.locator, arguments), path)
        self._links = {link.get("name", ""): link for link in robot.findall("link")}
        self.links = list(self._links)

    def parts(self, link: str) -> list[Part]:
        """A link's geometry. Each of its meshes has been found."""
        found = self._links[link].findall("collision") if link in self._links else []
        return [_part(one, self.locator, f"{self.path}: link `{link}`") for one in found]

    def has_geometry(self, link: str) -> bool:
        """Whether a link has a <collision>."""
        return link in self._links and self._links[link].find("collision") is not None

    def is_drawn(self, link: str) -> bool:
        """Whether a link has a <visual>."""
        return link in self._links and self._links[link].find("visual") is not None

    def has_substance(self, link: str) -> bool:
        """Whether a link is drawn or has mass, and so is more than a frame."""
        element = self._links.get(link, ET.Element("link"))
        masses = [float(mass.attrib["value"]) for mass in element.findall("inertial/mass")[:1]]
        return self.is_drawn(link) or any(masses)

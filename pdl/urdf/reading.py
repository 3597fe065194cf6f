"""Read a URDF and reduce it to what dynamics needs: links, inertias and joints.

Visual and collision elements are dropped, so mesh paths and missing meshes never matter.
"""

import math
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path

from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.storage.text import read_text

MAX_BYTES = 4 * 1024 * 1024
MAX_LINKS = 200
MAX_DEPTH = 20
UNBOUNDED = 1e6
"""Position limit, in radians, that stands for a continuous joint's lack of one."""
INERTIA = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_KEPT = {"link": {"inertial"}, "joint": {"origin", "parent", "child", "axis", "limit", "mimic"}}


def read_urdf(path: Path) -> str:
    """The cleaned text of a URDF file. Continuous joints become unbounded revolute ones."""
    robot = _parse(read_text(path, MAX_BYTES).strip(), path)
    for element in list(robot):
        if element.tag not in _KEPT:
            robot.remove(element)
            continue
        element[:] = [child for child in element if child.tag in _KEPT[element.tag]]
    links = [link.get("name", "") for link in robot.findall("link")]
    if not 1 <= len(links) <= MAX_LINKS:
        raise InputError(
            f"{path}: has {len(links)} links; between 1 and {MAX_LINKS} are supported."
        )
    for link in robot.findall("link"):
        _check_link(link, f"{path}: link `{link.get('name')}`")
    for joint in robot.findall("joint"):
        _clean_joint(joint, links, f"{path}: joint `{joint.get('name')}`")
    _check_tree(robot, path)
    ET.indent(robot)
    return ET.tostring(robot, encoding="unicode")


def _parse(text: str, path: Path) -> ET.Element:
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not supported. Write their values out.")
    try:
        robot = ET.fromstring(text)
    except ET.ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Fix that line.") from None
    level = [robot]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{path}: nested over {MAX_DEPTH} levels deep. Is it a URDF?")
    if robot.tag != "robot" or any("xacro}" in element.tag for element in robot):
        raise InputError(f"{path}: not a plain URDF. Expand a xacro file with `xacro` first.")
    robot.attrib = {"name": robot.get("name", "robot")}
    return robot


def _numbers(element: ET.Element | None, name: str, count: int, where: str) -> list[float]:
    text = "" if element is None else element.get(name, "")
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError(f"{where}: `{name}` is {text!r}. Give {count} finite number(s).")
    return values


def _check_vectors(element: ET.Element, where: str) -> None:
    for child in element.iter():
        for name in {"xyz", "rpy"} & child.attrib.keys():
            _numbers(child, name, 3, where)


def _check_link(link: ET.Element, where: str) -> None:
    _check_vectors(link, where)
    if (inertial := link.find("inertial")) is not None:
        tensor = {name: _numbers(inertial.find("inertia"), name, 1, where)[0] for name in INERTIA}
        mass = _numbers(inertial.find("mass"), "value", 1, where + " mass")[0]
        if min(mass, tensor["ixx"], tensor["iyy"], tensor["izz"]) < 0:
            raise InputError(f"{where}: has a negative mass or inertia. Correct its <inertial>.")


def _clean_joint(joint: ET.Element, links: list[str], where: str) -> None:
    _check_vectors(joint, where)
    for end in ("parent", "child"):
        if (name := _end(joint, end)) not in links:
            raise InputError(f"{where}: its {end} `{name}` is not a link. {nearest(name, links)}")
    kind = joint.get("type")
    if kind == "fixed":
        return
    if kind not in ("revolute", "continuous", "prismatic"):
        raise InputError(f"{where}: type `{kind}` is not supported. Make it fixed or single-axis.")
    if (axis := joint.find("axis")) is not None:
        direction = _numbers(axis, "xyz", 3, where)
        if not (length := math.hypot(*direction)):
            raise InputError(f"{where}: its axis is zero. Give it a direction.")
        axis.set("xyz", words([part / length for part in direction]))
    limit = joint.find("limit")
    if limit is None:
        limit = ET.SubElement(joint, "limit")
    if kind == "continuous":
        joint.set("type", "revolute")
        limit.attrib |= {"lower": str(-UNBOUNDED), "upper": str(UNBOUNDED)}
    defaults = {"lower": -UNBOUNDED, "upper": UNBOUNDED, "effort": 0, "velocity": 0}
    for name, default in defaults.items():
        limit.attrib.setdefault(name, str(default))
        _numbers(limit, name, 1, where)


def _end(joint: ET.Element, end: str) -> str:
    element = joint.find(end)
    return "" if element is None else element.get("link", "")


def _check_tree(robot: ET.Element, path: Path) -> None:
    links = [link.get("name") for link in robot.findall("link")]
    joints = robot.findall("joint")
    children = [_end(joint, "child") for joint in joints]
    for what, names in (
        ("link name", links),
        ("joint name", [joint.get("name") for joint in joints]),
        ("child link", children),
    ):
        for name in names:
            if not name or names.count(name) > 1:
                raise InputError(f"{path}: {what} `{name}` is empty or used twice. Change one.")
    if len(roots := [name for name in links if name not in children]) != 1:
        raise InputError(f"{path}: links {roots} have no parent. Join all links in one tree.")


def movable_joints(urdf: str) -> dict[str, str | None]:
    """Each joint that can move, with the joint that it mimics, if any."""
    found: dict[str, str | None] = {}
    for joint in ET.fromstring(urdf).findall("joint"):
        if joint.get("type") != "fixed":
            mimic = joint.find("mimic")
            found[joint.attrib["name"]] = None if mimic is None else mimic.get("joint")
    return found


def words(values: Sequence[float]) -> str:
    """Numbers as an attribute's text."""
    return " ".join(repr(float(value)) for value in values)

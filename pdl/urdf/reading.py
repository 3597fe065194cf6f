"""Read a URDF and reduce it to what dynamics needs: links, inertias and joints.

Visual and collision elements are dropped, so mesh paths and missing meshes never matter. A file is
refused here, in the user's own names, or else Pinocchio and MuJoCo both load what is left of it.
"""

import contextlib
import re
import xml.etree.ElementTree as ET
from collections.abc import Sequence
from pathlib import Path

from pdl.exceptions import InputError
from pdl.settings.schema import nearest
from pdl.storage.text import read_text
from pdl.urdf.elements import clean_joint, clean_link, make_fixed
from pdl.urdf.locating import Locator
from pdl.urdf.macros import NO_ARGUMENTS, Arguments, check_arguments, expand, is_xacro

MAX_BYTES = 4 * 1024 * 1024
MAX_LINKS = 200
MAX_DEPTH = 20
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_OTHER_FORMATS = {
    "mujoco": "a MuJoCo model (MJCF)",
    "sdf": "a Gazebo model (SDF)",
    "COLLADA": "a COLLADA mesh",
    "launch": "a ROS launch file",
    "html": "a web page",
}


def read_urdf(path: Path, packages: Sequence[str] = (), arguments: Arguments = NO_ARGUMENTS) -> str:
    """The cleaned text of a URDF or xacro file."""
    cleaned = clean_urdf(read_expanded(path, locator := Locator(packages, path), arguments), path)
    if arguments:
        check_arguments(arguments, path, locator.used)
    return cleaned


def read_expanded(path: Path, locator: Locator, arguments: Arguments = NO_ARGUMENTS) -> str:
    """The whole text of a URDF file, or of the URDF that a xacro file stands for."""
    text = read_xml(path).strip()
    if is_xacro(text) and "<!ENTITY" not in text:
        return expand(text, path, locator, arguments)
    return text


def read_xml(path: Path) -> str:
    """A file's text: in Unicode, or else in the code page that its first line declares."""
    try:
        return read_text(path, MAX_BYTES)
    except InputError:
        with contextlib.suppress(OSError, LookupError, ValueError):
            raw = path.read_bytes() if path.is_file() and path.stat().st_size <= MAX_BYTES else b""
            if declared := _DECLARED_ENCODING.match(raw):
                return raw.decode(declared[1].decode())
        raise


def clean_urdf(text: str, source: object) -> str:
    """The cleaned form of a URDF's text. `source` names it in messages."""
    robot = parse_robot(text, source)
    robot[:] = [element for element in robot if element.tag in ("link", "joint")]
    links, joints = robot.findall("link"), robot.findall("joint")
    if not 1 <= len(links) <= MAX_LINKS or len(joints) > MAX_LINKS:
        raise InputError(
            f"{source}: has {len(links)} links and {len(joints)} joints; "
            f"between 1 and {MAX_LINKS} links are supported."
        )
    for link in links:
        clean_link(link, f"{source}: link `{link.get('name')}`")
    for joint in joints:
        clean_joint(joint, f"{source}: joint `{joint.get('name')}`")
    _declare_root(robot)
    _check_names(robot, source)
    _check_tree(robot, source)
    ET.indent(robot)
    for joint in robot.findall("joint[@type='fixed']"):
        make_fixed(joint)
    return ET.tostring(robot, encoding="unicode")


def parse_robot(text: str, source: object, expected: str = "a URDF") -> ET.Element:
    """The <robot> of a URDF or an SRDF, with no namespace on its tags."""
    if not (text := text.strip()):
        raise InputError(f"{source}: is empty. Check the command that wrote it.")
    if "<!ENTITY" in text:
        raise InputError(f"{source}: XML entities are not supported. Write their values out.")
    try:
        robot = ET.fromstring(text)
    except (ET.ParseError, ValueError) as error:
        raise InputError(f"{source}: not valid XML ({error}). Fix that line.") from None
    level = [robot]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{source}: nested over {MAX_DEPTH} levels deep. Is it {expected}?")
    namespace, brace, root = robot.tag.rpartition("}")
    if root != "robot":
        what = _OTHER_FORMATS.get(root, f"XML that starts with <{root}>")
        raise InputError(f"{source}: is {what}, not {expected}. Give {expected} of the robot.")
    for element in robot.iter():
        element.tag = element.tag.removeprefix(namespace + brace)
    if any("xacro}" in element.tag for element in robot):
        raise InputError(f"{source}: holds xacro's tags. Expand it with `xacro` first.")
    name = robot.get("name", "")
    robot.attrib = {"name": name if name.strip() and name.isprintable() else "robot"}
    robot.text = None
    return robot


def end_link(joint: ET.Element, end: str) -> str:
    """The name of a joint's `parent` or `child`."""
    element = joint.find(end)
    return "" if element is None else element.get("link", "")


def _declare_root(robot: ET.Element) -> None:
    """Add the root link, often `world`, if the whole tree hangs from one that is never declared."""
    links = {link.get("name") for link in robot.findall("link")}
    parents = {end_link(joint, "parent") for joint in robot.findall("joint")}
    children = {end_link(joint, "child") for joint in robot.findall("joint")}
    undeclared = parents - links - children
    if len(undeclared) == 1 and "" not in undeclared and links <= children:
        robot.insert(0, ET.Element("link", name=undeclared.pop()))


def _check_names(robot: ET.Element, source: object) -> None:
    for tag in ("link", "joint"):
        names = [element.get("name", "") for element in robot.findall(tag)]
        for name in names:
            if not name.strip() or names.count(name) > 1:
                raise InputError(
                    f"{source}: {tag} name `{name}` is empty or used twice. Change one."
                )
            if not name.isprintable():
                raise InputError(f"{source}: {tag} {name!r} has an unprintable name. Rename it.")
            if (tag, name) == ("joint", "universe"):
                raise InputError(f"{source}: joint `universe`: that name is reserved. Rename it.")


def _check_tree(robot: ET.Element, source: object) -> None:
    links = [link.attrib["name"] for link in robot.findall("link")]
    parents: dict[str, str] = {}
    for joint in robot.findall("joint"):
        where = f"{source}: joint `{joint.get('name')}`"
        for end in ("parent", "child"):
            if (name := end_link(joint, end)) not in links:
                raise InputError(
                    f"{where}: its {end} `{name}` is not a link. {nearest(name, links)}"
                )
        if (child := end_link(joint, "child")) in parents:
            raise InputError(f"{where}: child link `{child}` is used twice. Give it one parent.")
        if child == "world":
            raise InputError(f"{where}: only the root link may be called `world`. Rename it.")
        parents[child] = end_link(joint, "parent")
    for link in parents:
        above = link
        for _ in links:
            above = parents.get(above, above)
        if above in parents:
            raise InputError(f"{source}: link `{above}` is its own ancestor. Open that loop.")
    if len(roots := [name for name in links if name not in parents]) != 1:
        raise InputError(f"{source}: links {roots} have no parent. Join all links in one tree.")


def check_ranges(urdf: str, source: object) -> None:
    """Refuse a cleaned URDF in which a joint that should move has no room to."""
    for joint in ET.fromstring(urdf).findall("joint"):
        for limit in joint.findall("limit"):
            lower, upper = (float(limit.attrib[end]) for end in ("lower", "upper"))
            if lower >= upper:
                raise InputError(
                    f"{source}: joint `{joint.get('name')}`: its <limit> runs from {lower:g} to "
                    f"{upper:g}, so it cannot move (a bound that is left out is 0). "
                    "Give its `lower` and `upper`, or make it continuous or fixed."
                )
